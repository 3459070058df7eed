"""What each algorithm reached on each function."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxeda.analysis.caveats import check_budgets
from jaxeda.errors import InputError
from jaxeda.results.names import function_order, function_title
from jaxeda.results.notes import listing, warn
from jaxeda.results.table import CELL, PROBLEM, STUDY, tidy

# Runs that end in the same local optimum differ in their last bits. That is no difference between them.
TIE_DIGITS = 12


def significant(values: ArrayLike, digits: int = TIE_DIGITS) -> np.ndarray:
    """Round to significant digits, so that values which print alike are equal."""
    values = np.asarray(values, dtype=float)
    return np.array([float(f"{v:.{digits - 1}e}") for v in values.ravel().tolist()]).reshape(values.shape)


def summarize(runs: pd.DataFrame) -> pd.DataFrame:
    """One row for each problem and algorithm: `runs, mean, std, median, best, worst`.

    `std` divides by n - 1. A row that is a printed figure keeps its `mean`, `std` and `runs`, and has
    `printed` set.
    """
    return summarize_tidy(tidy(runs))


def summarize_tidy(table: pd.DataFrame) -> pd.DataFrame:
    printed = table["error"].isna()
    summary = (
        table[~printed]
        .groupby(CELL, sort=False)["error"]
        .agg(runs="size", mean="mean", std="std", median="median", best="min", worst="max")
        .reset_index()
        .assign(printed=False)
    )
    constant = summary["best"] == summary["worst"]
    summary.loc[constant, "mean"] = summary["best"]
    summary.loc[constant & (summary["runs"] > 1), "std"] = 0.0
    summary.loc[np.isinf(summary["worst"]), ["mean", "std"]] = np.inf
    if printed.any():
        figures = table.loc[printed, [*CELL, "runs", "mean", "std"]].assign(printed=True)
        summary = pd.concat([summary, figures], ignore_index=True)
    twice = summary[summary.duplicated(CELL)]
    if len(twice):
        label, function = twice.iloc[0][["algorithm", "function"]]
        raise InputError(
            f"{label} has a printed mean and another result on {function_title(function)}. "
            "Give them different labels."
        )
    for rows, message in (
        (summary["std"].isna(), "has one value for some functions, so no standard deviation or Cohen's d"),
        (np.isinf(summary["mean"]), "has infinite errors. They rank last, and have no Cohen's d"),
    ):
        if rows.any():
            warn(f"{listing(summary.loc[rows, 'algorithm'].unique())}: {message}.")
    order = {
        "function": sorted(summary["function"].unique(), key=function_order),
        "algorithm": table["algorithm"].unique(),
    }
    return summary.sort_values(
        CELL,
        key=lambda c: c.map({v: i for i, v in enumerate(order[str(c.name)])}) if c.name in order else c,
        ignore_index=True,
    )


def mean_errors(runs: pd.DataFrame) -> pd.DataFrame:
    """Mean errors with a row a problem and a column an algorithm, for `friedman` and `signed_rank`."""
    table = tidy(runs)
    check_budgets(table)
    means = means_of(summarize_tidy(table))
    same = [name for name in STUDY if len(means.index.unique(name)) == 1]
    return means.droplevel(list(same)) if same else means


def means_of(summary: pd.DataFrame) -> pd.DataFrame:
    """Beside printed figures, every mean is rounded as they are: 315.244 must not lose to its own 315."""
    printed = summary.loc[summary["printed"], "mean"].to_numpy()
    digits = TIE_DIGITS
    if len(printed):
        digits = next((d for d in range(3, digits) if (significant(printed, d) == printed).all()), digits)
    if digits < TIE_DIGITS and not summary["printed"].all():
        warn(f"Means are compared to {digits} significant digits, the precision of the printed figures.")
    rounded = summary.assign(mean=significant(summary["mean"], digits))
    means = rounded.pivot(index=PROBLEM, columns="algorithm", values="mean")
    problems = pd.MultiIndex.from_frame(summary[PROBLEM].drop_duplicates())
    return means.reindex(index=problems, columns=summary["algorithm"].unique())

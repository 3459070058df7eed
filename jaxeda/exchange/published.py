"""Published results beside a user's: the papers' means, and the competition winners' runs."""

from collections.abc import Sequence

import pandas as pd

from jaxeda.errors import InputError
from jaxeda.protocols import protocol_budget
from jaxeda.results.names import function_order, function_title, study_title
from jaxeda.results.notes import listing, warn
from jaxeda.results.published import PAPERS, published_figures
from jaxeda.results.table import PROBLEM, STUDY, tidy
from jaxeda.results.winners import ENTRANTS, winners_runs

PUBLISHED = " (published)"
LABELS = tuple(name + PUBLISHED for name in ENTRANTS)


def papers_figures(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """The published figures of an algorithm, on the problems of `table`."""
    figures = _under_both_names(published_figures(), "cec2018", "cec2017")
    figures = figures.merge(table[PROBLEM].drop_duplicates())
    chosen = figures if name.lower() == "all" else figures[figures["algorithm"] == name.lower()]
    if chosen.empty:
        there = listing(figures["algorithm"].unique(), 30) or "none"
        raise InputError(f"No published figures of {name!r} match these results. Those that do: {there}.")
    for paper, labels in chosen.groupby("paper")["algorithm"].unique().items():
        warn(
            f"The published figures of {listing(labels)} are as printed, unchecked, in {PAPERS[str(paper)]}."
        )
    return _labelled(chosen.drop(columns="paper"))


def beside_winners(table: pd.DataFrame, labels: Sequence[str] = ()) -> tuple[pd.DataFrame, list[str]]:
    """`table` with the entrants' runs on its problems, less the suspect functions, and lines that say so.

    With `labels`, only those entrants join, and only their suspect functions are left out.
    """
    known = _under_both_names(winners_runs(), "cec2017", "cec2018")
    theirs = known.merge(table[PROBLEM].drop_duplicates())
    if theirs.empty:
        there = known.groupby("suite")["dim"].unique().items()
        studies = [f"{study_title(str(s), '', 0)} at D = {listing(sorted(dims))}" for s, dims in there]
        raise InputError(
            f"No winner's runs are known for these results ({'; '.join(_titles(table))}). "
            f"There are runs for {'; '.join(studies)}."
        )
    present = [label for label in LABELS if label in set(theirs["algorithm"] + PUBLISHED)]
    if missing := [label for label in labels if label not in present]:
        raise InputError(f"{listing(missing)} has no runs on these problems. These do: {listing(present)}.")
    names = [label.removesuffix(PUBLISHED) for label in labels or present]
    theirs = pd.concat(theirs[theirs["algorithm"] == name] for name in names)
    if taken := [name + PUBLISHED for name in names if (table["algorithm"] == name + PUBLISHED).any()]:
        raise InputError(f"The results already have the label {listing(taken)}. Give them another.")
    for title in _titles(table):
        if title not in _titles(theirs):
            warn(f"{title} has no winner's runs, so it is compared without them.")

    suspect = theirs[theirs["suspect"]]
    lines = [
        f"{name}{PUBLISHED}: {ENTRANTS[name].credit}; from github.com/{ENTRANTS[name].repository}."
        for name in names
    ]
    lines += [_left_out(rows) for _, rows in suspect.groupby(STUDY)]
    both = pd.concat([table, _labelled(theirs.drop(columns="suspect"))], ignore_index=True)
    both = both[~pd.MultiIndex.from_frame(both[PROBLEM]).isin(pd.MultiIndex.from_frame(suspect[PROBLEM]))]
    if both.empty:
        raise InputError(f"No function remains to compare. {' '.join(lines[len(names) :])}")
    return both, lines


def _under_both_names(rows: pd.DataFrame, suite: str, twin: str) -> pd.DataFrame:
    """CEC 2018 is CEC 2017 without its withdrawn F2."""
    return tidy(pd.concat([rows, rows[rows["suite"] == suite].assign(suite=twin)]))


def _labelled(rows: pd.DataFrame) -> pd.DataFrame:
    budgets = list(map(protocol_budget, rows["suite"], rows["dim"]))
    return rows.assign(algorithm=rows["algorithm"] + PUBLISHED, budget=budgets)


def _titles(table: pd.DataFrame) -> list[str]:
    return [study_title(*study) for study in table[STUDY].drop_duplicates().itertuples(index=False)]


def _left_out(suspect: pd.DataFrame) -> str:
    def named(rows: pd.DataFrame) -> str:
        return listing(map(function_title, sorted(rows["function"].unique(), key=function_order)), 30)

    whose = (
        f"{name} on {named(rows)} ({ENTRANTS[str(name)].doubt})"
        for name, rows in suspect.groupby("algorithm", sort=False)
    )
    return (
        f"Left out of {_titles(suspect)[0]} as suspect: {named(suspect)}. These published errors lie far "
        f"below every other entrant's: {'; '.join(whose)}."
    )

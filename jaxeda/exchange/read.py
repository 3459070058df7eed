"""Any mix of results folders, competition files and tables, as one table."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from jaxeda.errors import InputError
from jaxeda.exchange import competition
from jaxeda.exchange.files import file_errors
from jaxeda.exchange.spreadsheet import read_spreadsheet
from jaxeda.protocols import protocol_budget
from jaxeda.results.folder import CSV, is_results_folder, read_folder
from jaxeda.results.names import USER_SUITE, clean_text, suite_name
from jaxeda.results.notes import listing, warn
from jaxeda.results.published import PAPERS, published_figures
from jaxeda.results.table import CELL, PROBLEM, map_distinct, tidy

PUBLISHED = " (published)"


def read_results(
    *paths: str | os.PathLike[str],
    algorithms: Sequence[str] = (),
    suites: Sequence[str] = (),
    dims: Sequence[int] = (),
    published: Sequence[str] = (),
    curves: bool = False,
) -> pd.DataFrame:
    """Read results folders, competition files (or folders of them), CSV, gzipped CSV and xlsx.

    `algorithms`, `suites` and `dims` keep only those; a single suite or dim is also given to files that
    name none. `published` adds the papers' figures for the named algorithms, or "all". `curves` adds
    `checkpoints` and `checkpoint_errors`, which are NaN for runs that have none.
    """
    if not paths:
        raise InputError("Name at least one results folder or file.")
    algorithms, suites, published = (
        [x] if isinstance(x, str) else x for x in (algorithms, suites, published)
    )
    wanted: dict[str, list] = {"suite": [suite_name(suite) for suite in suites], "dim": list(dims)}
    sources = [(Path(path), _read(Path(path), curves)) for path in paths]
    for column, values in wanted.items():
        _fill_unknown(sources, column, values)
    table = _join([(path, tidy(source)) for path, source in sources])
    for column, values in wanted.items():
        table = _keep(table, column, values)
    figures = [_published(table, name) for name in published]
    table = _keep(table, "algorithm", [clean_text(label) for label in algorithms])
    if figures:
        extra = pd.concat(figures).drop_duplicates(CELL).merge(table[PROBLEM].drop_duplicates())
        table = pd.concat([table, extra])
    dropped = ["numbered", *([] if curves else ["checkpoints", "checkpoint_errors"])]
    return table.drop(columns=dropped, errors="ignore").reset_index(drop=True)


def _read(path: Path, curves: bool) -> pd.DataFrame:
    with file_errors("read", path):
        if is_results_folder(path):
            table = read_folder(path, curves=curves).assign(numbered=True)
            if table.empty:
                raise InputError(f"{path} has no finished runs yet.")
            return table
        if not path.is_dir():
            is_competition = competition.NAME.fullmatch(path.name)
            return competition.read_competition_file(path) if is_competition else read_spreadsheet(path)
        texts = sorted(
            file
            for pattern in ("*", "*/*", "*/*/*")
            for file in path.glob(pattern)
            if file.suffix.lower() == ".txt" and not file.name.startswith(".") and file.is_file()
        )
    files = [file for file in texts if competition.NAME.fullmatch(file.name)]
    if not files:
        if (path / CSV).is_file():
            return read_spreadsheet(path / CSV)
        raise InputError(f"{path} is not a results folder, and has no files named NAME_FUNCTION_D.txt.")
    if skipped := sorted(set(texts) - set(files)):
        warn(f"Skipped, since they are not named NAME_FUNCTION_D.txt: {listing(skipped)}.")
    tables = [competition.read_competition_file(file) for file in files]
    seen: dict[tuple[object, ...], Path] = {}
    for file, table in zip(files, tables, strict=True):
        first = seen.setdefault(tuple(table.iloc[0][CELL]), file)
        if first != file:
            raise InputError(f"{first} and {file} are for the same algorithm and problem. Remove one.")
    return pd.concat(tables, ignore_index=True)


def _fill_unknown(sources: list[tuple[Path, pd.DataFrame]], column: str, wanted: list) -> None:
    """Give results with no suite or dim the one that was asked for, or else the one that the rest have."""
    unknown = "" if column == "suite" else 0
    known = sorted({value for _, table in sources for value in table[column].unique().tolist()} - {unknown})
    choices = wanted or [value for value in known if value != USER_SUITE]
    for path, table in sources:
        lacking = table[column] == unknown
        if column == "suite":  # A function with a name is a user's own problem.
            numbered = map_distinct(table["function"], str.isdecimal, bool)
            if USER_SUITE in known:
                table.loc[lacking & ~numbered, column] = USER_SUITE
            lacking &= numbered
        if not choices or not lacking.any():
            continue
        if len(choices) > 1:
            raise InputError(
                f"{path} does not say which {column} it is for: {listing(choices)}? "
                f"Choose one with --{column}, or add a column {column!r}."
            )
        table.loc[lacking, column] = choices[0]
        if not wanted:
            warn(f"{path} names no {column}, so it is taken to be {choices[0]} like the other results.")


def _join(sources: list[tuple[Path, pd.DataFrame]]) -> pd.DataFrame:
    """Stack the sources. Runs under one label are pooled only if their seeds show them to be distinct."""
    joined = sources[0][1]
    for path, table in sources[1:]:
        shared = table[CELL].drop_duplicates().merge(joined[CELL].drop_duplicates())
        for label in shared["algorithm"].unique():
            cells, rows = shared[shared["algorithm"] == label], table["algorithm"] == label
            old, new = joined.merge(cells), table.merge(cells)
            pairs = old.merge(new, on=[*CELL, "seed"])
            if pairs.empty and old["numbered"].all() and new["numbered"].all():
                continue
            before, now = (pairs[[f"error_{side}", f"mean_{side}"]] for side in "xy")
            if len(pairs) and np.allclose(before, now, rtol=1e-12, atol=0, equal_nan=True):
                warn(f"{path} repeats {len(pairs)} runs of {label}. They are counted once.")
                keys = pd.MultiIndex.from_frame(table[[*CELL, "seed"]])
                table = table[~keys.isin(pd.MultiIndex.from_frame(pairs[[*CELL, "seed"]]))]
            else:
                taken = {*joined["algorithm"].unique(), *table["algorithm"].unique()}
                renamed = f"{label} ({path.absolute().name})"
                renamed = f"{label} ({path})" if renamed in taken else renamed
                if renamed in taken:
                    raise InputError(f"{path} is given twice, or its {label} needs another label.")
                warn(f"{path} has other results under the label {label}. They are shown as {renamed}.")
                table = table.assign(algorithm=table["algorithm"].mask(rows, renamed))
        joined = pd.concat([joined, table], ignore_index=True)
    return joined


def _keep(table: pd.DataFrame, column: str, wanted: list) -> pd.DataFrame:
    if not wanted:
        return table
    present = table[column].unique().tolist()
    if missing := [value for value in wanted if value not in present]:
        raise InputError(
            f"No results have the {column} {listing(missing)}. They have: {listing(present, 30)}."
        )
    table = table[table[column].isin(wanted)]
    if column != "algorithm":
        return table
    return table.sort_values(
        column, key=lambda labels: map_distinct(labels, wanted.index, int), kind="stable"
    )


def _published(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """The published figures of an algorithm, on the problems of `table`."""
    figures = published_figures()
    # CEC 2018 is CEC 2017 without its withdrawn F2.
    figures = pd.concat([figures, figures[figures["suite"] == "cec2018"].assign(suite="cec2017")])
    figures = tidy(figures).merge(table[PROBLEM].drop_duplicates())
    chosen = figures if name.lower() == "all" else figures[figures["algorithm"] == name.lower()]
    if chosen.empty:
        there = listing(figures["algorithm"].unique(), 30) or "none"
        raise InputError(f"No published figures of {name!r} match these results. Those that do: {there}.")
    for paper, labels in chosen.groupby("paper")["algorithm"].unique().items():
        warn(
            f"The published figures of {listing(labels)} are as printed, unchecked, in {PAPERS[str(paper)]}."
        )
    budgets = [protocol_budget(suite, dim) for suite, dim in zip(chosen["suite"], chosen["dim"], strict=True)]
    return chosen.drop(columns="paper").assign(algorithm=chosen["algorithm"] + PUBLISHED, budget=budgets)

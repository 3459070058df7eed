"""Tables with a row a checkpoint, of which only each run's last is a result."""

import numpy as np
import pandas as pd

from jaxeda.errors import InputError
from jaxeda.exchange.numbers import real_numbers, whole_numbers
from jaxeda.exchange.options import ReadOptions
from jaxeda.exchange.tables import headings
from jaxeda.exchange.tables.columns import ColumnRoles
from jaxeda.exchange.tables.sheets import Sheet
from jaxeda.protocols import SOLVED
from jaxeda.results.notes import warn
from jaxeda.results.table import CELL, PROBLEM, map_distinct

NO_CHECKPOINTS = "none"


def final_rows(
    sheet: Sheet, layout: ColumnRoles, table: pd.DataFrame, options: ReadOptions
) -> tuple[pd.DataFrame, str]:
    """The rows of `table` that end a run, and the heading of the column that shows it, if there is one."""
    if options.checkpoints == NO_CHECKPOINTS:
        return table, ""
    group = table.groupby([*CELL, *(["seed"] if "seed" in table else [])], sort=False).ngroup().to_numpy()
    log = pd.DataFrame({"group": group, "error": table["error"].fillna(table["mean"]).to_numpy()})
    candidates = [*layout.unused, *(i for role, i in layout.columns.items() if role == "evaluations")]
    certain = [i for i in candidates if sheet.is_called(i, options.checkpoints)]
    certain += [i for i in candidates if headings.is_checkpoint(sheet.header[i])]
    if certain:
        log = _in_runs(log.assign(at=_numbers(sheet, certain[0], table.index)), "seed" in table)
        return _last(sheet, certain[0], table, log), sheet.shown(certain[0])
    if not log["group"].duplicated().any():
        return table, ""
    for position in sorted(candidates, key=lambda i: not headings.is_counter(sheet.header[i])):
        try:
            at = _numbers(sheet, position, table.index)
        except InputError:
            continue
        runs = _in_runs(log.assign(at=at), "seed" in table)
        if _is_log(sheet, position, runs):
            warn(
                f"{sheet.place}: the rows are read as checkpoints along {sheet.shown(position)!r}, and each "
                f"run's last is kept. If each row is a run, give --checkpoints {NO_CHECKPOINTS}."
            )
            return _last(sheet, position, table, runs), sheet.shown(position)
    steps = log.groupby("group")["error"].diff()
    if "seed" not in table and not (steps > 0).any() and (steps < 0).sum() >= 4:
        warn(f"{sheet.place}: each row is read as a run, though the errors only fall, as at checkpoints.")
    return table, ""


def _numbers(sheet: Sheet, position: int, rows: pd.Index) -> np.ndarray:
    where = sheet.where(rows, position)
    cells = sheet.cells[position].loc[rows].reset_index(drop=True)
    cells = map_distinct(cells, lambda cell: cell.strip().rstrip("% ") if isinstance(cell, str) else cell)
    try:
        values = real_numbers(cells, where, sheet.comma_is_usual)
    except InputError:  # In a count, 1,000 has only one meaning.
        values = whole_numbers(cells, where)
    if np.isnan(values).any():
        raise InputError(f"{where(int(np.isnan(values).argmax()))}: the cell is empty.")
    return values


def _in_runs(log: pd.DataFrame, numbered: bool) -> pd.DataFrame:
    """Add each row's `run`, and whether that is `sure`. The result goes by run and then by checkpoint."""
    same = log.groupby(["group", "at"])["at"]
    repeats = same.transform("size")
    # Where every checkpoint comes equally often, the order of the rows does not matter.
    even = repeats.groupby(log["group"]).transform("nunique") == 1
    restarts = (log.groupby("group")["at"].diff() <= 0).groupby(log["group"]).cumsum()
    log = log.assign(run=log.groupby(["group", same.cumcount().where(even, restarts)]).ngroup())
    starts = log.groupby("run")["at"].transform("min")
    sure = repeats == 1 if numbered else starts.groupby(log["group"]).transform("nunique") == 1
    return log.assign(sure=sure).sort_values(["run", "at"])


def _is_log(sheet: Sheet, position: int, log: pd.DataFrame) -> bool:
    """Whether a column that may be a run's total, or anything else, counts along the runs."""
    runs = log.groupby("run")
    steps, lengths = runs["error"].diff(), runs.size()
    grown = log["at"] >= 2 * runs["at"].transform("min")
    falls = 0 if (steps > 0).any() or not grown.any() else int((steps < 0).sum())
    restarts = len(lengths) > log["group"].nunique()
    if headings.is_counter(sheet.header[position]) or headings.squashed(sheet.header[position]) == "step":
        is_regular = log["sure"].all() and lengths.min() > 1
        if is_regular and falls > 1:
            return True
        doubtful = falls > 0 or (is_regular and restarts and lengths.min() > 2)
    else:
        numbers_the_rows = not restarts and (runs["at"].diff().dropna() == 1).all()
        doubtful = falls > 2 and not numbers_the_rows
    if doubtful:
        name = sheet.shown(position)
        remedy = f"give --checkpoints {name!r}" if name else "give that column the heading 'checkpoint'"
        raise InputError(
            f"{sheet.place}: the rows may be runs, or checkpoints along column {position + 1}. If they are "
            f"checkpoints, {remedy}, and if they are runs, --checkpoints {NO_CHECKPOINTS}."
        )
    return False


def _last(sheet: Sheet, position: int, table: pd.DataFrame, log: pd.DataFrame) -> pd.DataFrame:
    name = sheet.shown(position)
    if not log["sure"].all():
        raise InputError(
            f"{sheet.place}, row {table.index[log.index[~log['sure']][0]]}: {name!r} does not show which run "
            f"the row belongs to. Number each run in a column 'run', or give --checkpoints {NO_CHECKPOINTS}."
        )
    if (log.groupby("run")["error"].diff() > 0).any():
        warn(f"{sheet.place}: an error rises along {name!r}. Each run's last is used, not its best.")
    ends = log.drop_duplicates("run", keep="last").sort_index()
    final = table.iloc[ends.index]
    unsolved = final.assign(at=ends["at"].where(ends["error"] > SOLVED).to_numpy()).groupby(PROBLEM)["at"]
    if (unsolved.max() > 1.01 * unsolved.min()).any():
        warn(
            f"{sheet.place}: unsolved runs end at different values of {name!r}. Check that none is cut short."
        )
    return final

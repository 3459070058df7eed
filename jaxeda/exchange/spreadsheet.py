"""Tables of results with a row a run ("long") or a column an algorithm ("wide")."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxeda.errors import InputError
from jaxeda.exchange.numbers import is_blank, is_number, real_numbers, whole_numbers
from jaxeda.exchange.sheets import Sheet, read_sheets, role_of
from jaxeda.results.csv_text import unprotect
from jaxeda.results.names import clean_text, function_name, is_cec, setting_name, suite_name
from jaxeda.results.notes import listing, warn
from jaxeda.results.table import CELL, SOLVED, map_distinct

# With the words that may stand beside each number: "30D", "D = 30", "run 4".
_COUNTS = {
    "dim": r"^d(im)?\s*=?\s*|[\s-]*d$",
    "seed": r"^(run|seed)[\s_#]*",
    **dict.fromkeys(["evaluations", "budget", "solved_at", "runs"], ""),
}
_FOOTER = re.compile(
    r"(grand |sub)?(totals?|sum|mean|average|avg|median|(mean |average |friedman )?rank(ing)?s?)\W*"
    r"|(no\. of )?([-+=~\u2248\u2212wtl] ?/ ?){2}[-+=~\u2248\u2212wtl]",
    re.IGNORECASE,
)
_PLUS_MINUS = re.compile(r"(.+?)(?:\u00b1|\+/-|\+-)(.+?)[\s+=~\u2248\u2212\u2013-]*")
_SPREAD = re.compile(r"[\s_(](std|stdev)\W*$", re.IGNORECASE)
_RUN = re.compile(r"(run|seed|trial)[\s_#]*\d+", re.IGNORECASE)
_NOT_ERRORS = re.compile(r"best\W?_?f?|fitness|value|objective|result|score|f\(x\)|fval", re.IGNORECASE)


def read_spreadsheet(path: Path) -> pd.DataFrame:
    """The results in a CSV file, or in every sheet of a workbook."""
    table = pd.concat([_read_sheet(sheet) for sheet in read_sheets(path)], ignore_index=True)
    spellings: dict[str, str] = {}
    merged = map_distinct(table["algorithm"], lambda label: spellings.setdefault(label.casefold(), label))
    changed = table["algorithm"][merged != table["algorithm"]]
    # Two labels that differ in case only are two algorithms if they have the same runs.
    if len(changed) and not table.assign(algorithm=merged).duplicated([*CELL, "seed"]).any():
        warn(f"{path}: {listing(changed.unique())} read as {listing(merged[changed.index].unique())}.")
        table["algorithm"] = merged
    twice = table.duplicated([*CELL, "seed"])
    if twice.any():
        again = table[twice].iloc[0]
        first = table[(table[CELL] == again[CELL]).all(axis=1) & table["seed"].eq(again["seed"])].iloc[0]
        other = "" if first["place"] == again["place"] else f"{first['place']}, "
        raise InputError(
            f"{again['place']}, row {again['row']}: {again['algorithm']} has the same function, dim and run "
            f"in {other}row {first['row']}. Remove one, or add the column that tells them apart."
        )
    return table.drop(columns=["place", "row"])


def _read_sheet(sheet: Sheet) -> pd.DataFrame:
    columns, others = _layout(sheet)
    cells = _data_rows(sheet, columns, others)
    table = _keys(sheet, cells, columns)
    _check_functions(sheet, table)
    table = _wide(sheet, cells, table, others) if others else _long(sheet, cells, table, columns)
    for bad, cause in (
        (map_distinct(table["suite"], is_cec, bool) & (table["error"] < -SOLVED), "a CEC error is negative"),
        (np.isneginf(table["error"]) | np.isneginf(table["mean"]), "an error is minus infinity"),
        (table["std"] < 0, "a standard deviation is negative"),
    ):
        if bad.any():
            raise InputError(f"{sheet.place}, row {table.index[bad][0]}: {cause}.")
    table = table.assign(place=sheet.place, row=table.index).reset_index(drop=True)
    table["numbered"] = "seed" in columns
    if "seed" not in columns:
        table["seed"] = table.groupby(CELL).cumcount().where(table["mean"].isna(), 0)
    return table


def _layout(sheet: Sheet) -> tuple[dict[str, int], list[int]]:
    """The position of each known column, and in a wide table the algorithms' positions."""
    roles = [role_of(heading) for heading in sheet.header]
    is_long = bool({"algorithm", "error", "mean"} & set(roles))
    # Beside columns A, B and C, the letters D and F are labels too.
    if not is_long and {"a", "b", "c"} <= {heading.lower() for heading in sheet.header}:
        roles = [None if i and len(sheet.header[i]) == 1 else role for i, role in enumerate(roles)]
    # Beside a column "dim", "d" is something else, such as Cohen's.
    spelled_out = {role for role, heading in zip(roles, sheet.header, strict=True) if len(heading) > 1}
    roles = [
        None if len(h) == 1 and r in spelled_out else r for r, h in zip(roles, sheet.header, strict=True)
    ]
    names = [role or ("" if is_long else heading) for role, heading in zip(roles, sheet.header, strict=True)]
    for position, name in enumerate(names):
        if name and name in names[:position]:
            both = f"{sheet.header[names.index(name)]!r} and {sheet.header[position]!r}"
            raise InputError(f"{sheet.place}: the columns {both} mean the same. Rename or remove one.")
    columns = {role: position for position, role in enumerate(roles) if role}
    others = [] if is_long else [i for i, name in enumerate(names) if name and not roles[i]]
    has_values = "error" in columns or "mean" in columns
    has_labels = any(not _NOT_ERRORS.fullmatch(names[i]) for i in others)
    if "function" not in columns or not (has_values or has_labels):
        raise InputError(
            f"{sheet.place} needs a column 'function', and a column 'error' (f(x) - f*) or 'mean' or one "
            f"for each algorithm. It has: {listing(filter(None, sheet.header), 20)}."
        )
    if spreads := [names[i] for i in others if _SPREAD.search(names[i])]:
        raise InputError(
            f"{sheet.place}: the column {spreads[0]!r} is no algorithm. Write cells as mean \u00b1 std, "
            "or use the columns algorithm, function, mean and std."
        )
    ignored = [heading for role, heading in zip(roles, sheet.header, strict=True) if heading and not role]
    if ignored and is_long and "algorithm" not in columns:
        warn(f"{sheet.place} is read as one algorithm's results, without the columns {listing(ignored)}.")
    return columns, others


def _data_rows(sheet: Sheet, columns: dict[str, int], others: list[int]) -> pd.DataFrame:
    """The rows that are not empty, a repeated header, a note or a total."""
    cells, used = sheet.cells, [*columns.values(), *others]

    def is_odd(cell: Any) -> bool:
        text = clean_text(cell)
        return not text or text == sheet.header[columns["function"]] or bool(_FOOTER.fullmatch(text))

    # Only the rows that might be such are looked at cell by cell.
    suspect = map_distinct(cells[columns["function"]], is_odd, bool) | (cells[max(used)] == "")
    if "algorithm" in columns:
        suspect |= map_distinct(cells[columns["algorithm"]], lambda c: clean_text(c)[:1] == "#", bool)
    # A row of totals may have summed the function numbers too.
    totals = map_distinct(cells[0], lambda c: clean_text(c).lower() == "total", bool)
    suspect |= totals
    skipped, notes = [], []
    for row, *values in cells[suspect].itertuples():
        texts = [clean_text(value) for value in values]
        filled = [text for text in texts if text]
        is_note = len(filled) == 1 and not is_number(function_name(filled[0]))
        is_total = (
            filled
            and _FOOTER.fullmatch(filled[0])
            and not is_number(function_name(texts[columns["function"]]))
        )
        is_total = is_total or (totals[row] and totals.sum() == 1)
        if not filled or texts == sheet.header:
            skipped.append(row)
        elif is_note or is_total or (filled[0][0] == "#" and not texts[max(used)]):
            notes.append(row)
    if notes:
        warn(f"{sheet.place}: row {listing(notes)} skipped as a note or a total.")
    cells = cells.drop(skipped + notes)
    if cells.empty:
        raise InputError(f"{sheet.place} has a header but no results.")
    first = next(i for i, heading in enumerate(sheet.header) if heading)
    last = max(i for i, heading in enumerate(sheet.header) if heading)
    for position in range(first, len(sheet.header)):
        if not sheet.header[position] and (others or position > last):
            stray = map_distinct(cells[position], clean_text) != ""
            if stray.any():
                raise InputError(
                    f"{sheet.place}, row {stray.idxmax()}: column {position + 1} has a value but no heading. "
                    "Name the column, or quote numbers and names that hold the separator."
                )
    return cells


def _keys(sheet: Sheet, cells: pd.DataFrame, columns: dict[str, int]) -> pd.DataFrame:
    """The columns that say what was run."""
    dim = re.search(r"(?<![a-z\d])(?:d(?:im)?\s*=?\s*(\d{1,4})|(\d{1,4})-?d)(?![a-z\d])", sheet.name, re.I)
    table = pd.DataFrame(index=cells.index).assign(
        algorithm=clean_text(sheet.name), suite="", setting="", dim=int(dim[1] or dim[2]) if dim else 0
    )
    names: dict[str, Callable[[Any], str]] = {
        "algorithm": lambda cell: unprotect(clean_text(cell)),
        "function": lambda cell: function_name(unprotect(clean_text(cell))),
        "suite": suite_name,
        "setting": setting_name,
    }
    for role, position in columns.items():

        def where(row: Any, position: int = position) -> str:
            return f"{sheet.place}, row {row}, column {sheet.header[position]!r}"

        if role in names:
            table[role] = map_distinct(cells[position], names[role])
            empty = table[role] == ""
        elif role in _COUNTS:
            table[role] = whole_numbers(cells[position], where, _COUNTS[role])
            empty = table[role].isna()
        else:
            continue
        if role == "suite":  # A user's problem has none, but a numbered function among others that do must.
            empty &= map_distinct(cells[columns["function"]], lambda c: function_name(c).isdecimal(), bool)
        optional = role in ("suite", "dim") and empty.all()
        if role in ("algorithm", "function", "suite", "dim", "seed") and empty.any() and not optional:
            raise InputError(f"{where(empty.idxmax())}: the cell is empty. Fill it in, even if it is merged.")
    table["dim"] = table["dim"].fillna(0)
    return table


def _check_functions(sheet: Sheet, table: pd.DataFrame) -> None:
    """A word among function numbers is a user's problem only where a suite column allows it."""
    named = ~map_distinct(table["function"], str.isdecimal, bool)
    bad = named & (
        map_distinct(table["suite"], is_cec, bool) | map_distinct(table["function"], is_blank, bool)
    )
    if bad.any():
        name = table["function"][bad].iloc[0]
        raise InputError(f"{sheet.place}, row {bad.idxmax()}: {name!r} is not a function's number.")
    if named.any() and (~named & (table["suite"] == "")).any():
        warn(f"{sheet.place}: {listing(table['function'][named].unique())} read as the name of a function.")


def _long(sheet: Sheet, cells: pd.DataFrame, table: pd.DataFrame, columns: dict[str, int]) -> pd.DataFrame:
    roles = ["error"] if "error" in columns else [role for role in ("mean", "std") if role in columns]
    positions = [columns[role] for role in roles]
    table = table.assign(error=np.nan, mean=np.nan, std=np.nan)
    table[roles] = _values(sheet, cells[positions].to_numpy(object), cells.index, positions)
    empty = table[roles[0]].isna()
    if empty.any():
        raise InputError(
            f"{sheet.place}, row {empty.idxmax()}: the {roles[0]} is missing. "
            "Remove the row, or write inf for a run that failed."
        )
    return table


def _wide(sheet: Sheet, cells: pd.DataFrame, table: pd.DataFrame, positions: list[int]) -> pd.DataFrame:
    # A column of words is remarks. One with a number anywhere is results, and its words are errors.
    remarks = [
        i for i in positions if not any(re.match(r"\W*(\d|inf)", str(cell), re.I) for cell in cells[i])
    ]
    if remarks and remarks != positions:
        warn(f"{sheet.place}: {listing(sheet.header[i] for i in remarks)} skipped, having no numbers.")
        positions = [i for i in positions if i not in remarks]
    a_column_a_run = all(_RUN.fullmatch(sheet.header[i]) for i in positions)
    grid = cells[positions].to_numpy(object, copy=True)
    printed = re.search(r"\u00b1|\+/?-", "\n".join(map(str, grid.flat))) is not None
    if printed:
        spreads = np.full(grid.shape, "", object)
        for index, cell in np.ndenumerate(grid):
            if pair := _PLUS_MINUS.fullmatch(str(cell)[:200]):
                grid[index], spreads[index] = pair.groups()
        values, stds = np.hsplit(_values(sheet, np.hstack([grid, spreads]), cells.index, positions * 2), 2)
    else:
        values, stds = _values(sheet, grid, cells.index, positions), np.full(grid.shape, np.nan)
    parts = []
    for column, position in enumerate(positions):
        given = ~np.isnan(values[:, column])
        if not given.all():
            rows = listing(cells.index[~given])
            warn(f"{sheet.place}: {sheet.header[position]} has no value in row {rows}.")
        numbers = {name: np.full(len(table), np.nan) for name in ("error", "mean")}
        numbers["mean" if printed else "error"] = values[:, column]
        label = table["algorithm"] if a_column_a_run else sheet.header[position]
        parts.append(table.assign(algorithm=label, std=stds[:, column], **numbers)[given])
    if not any(map(len, parts)):
        raise InputError(f"{sheet.place} has a header but no results.")
    return pd.concat(parts)


def _values(sheet: Sheet, grid: np.ndarray, rows: pd.Index, positions: list[int]) -> np.ndarray:
    def where(index: int) -> str:
        row, column = divmod(index, len(positions))
        return f"{sheet.place}, row {rows[row]}, column {sheet.header[positions[column]]!r}"

    return real_numbers(pd.Series(grid.ravel(), dtype=object), where, sheet.comma_is_usual).reshape(
        grid.shape
    )

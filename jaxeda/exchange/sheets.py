"""CSV and xlsx files as a header and rows of cells."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from jaxeda.errors import InputError
from jaxeda.exchange.files import check_size, read_bytes
from jaxeda.exchange.text import decode
from jaxeda.results.csv_text import unprotect
from jaxeda.results.names import clean_text
from jaxeda.results.notes import warn

MAX_CELLS = 50_000_000
MAX_COLUMNS = 1000
HEADER_ROWS = 100

_SPELLINGS = {
    "algorithm": "algorithm algorithms alg algo method optimizer optimiser algorithmname",
    "function": "function functions fun func fn f fid funcid functionid functionno functionnumber problem",
    "suite": "suite benchmarksuite testsuite",
    "setting": "setting",
    "dim": "dim dims d dimension dimensions",
    "seed": "seed run runid runno trial repetition",
    "error": "error errors err finalerror besterror errorvalue fev",
    "evaluations": "evaluations evals fes nfe nfev",
    "budget": "budget maxfes",
    "solved_at": "solvedat",
    "mean": "mean meanerror",
    "std": "std sd stdev stddev standarddeviation",
    "runs": "runs",
}
_ROLES = {spelling: role for role, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_NO_HEADER = f"no header with a column 'function' in the first {HEADER_ROWS} rows"


def role_of(heading: Any) -> str | None:
    """The column of the runs table that a heading stands for, if any."""
    return _ROLES.get(re.sub(r"[\s_.:#*-]", "", clean_text(heading)).lower())


@dataclass(frozen=True, eq=False)
class Sheet:
    place: str
    """The file, and the sheet if there are several."""
    name: str
    header: list[str]
    cells: pd.DataFrame
    """The rows below the header, under the numbers that a spreadsheet shows. An empty cell is ""."""
    comma_is_usual: bool = False


def read_sheets(path: Path) -> list[Sheet]:
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _workbook(path, data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or a password-protected workbook. Save it as plain xlsx or CSV.")
    return [_delimited(path, decode(path, data))]


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def _find_header(rows: Iterable[Sequence[Any]]) -> tuple[int, int]:
    """How much the likeliest header looks like one (0 if none does), and its index."""
    best = (0, 0)
    for index, row in enumerate(itertools.islice(rows, HEADER_ROWS)):
        texts = [text for text in map(clean_text, row[: MAX_COLUMNS + 1]) if text]
        roles = set(map(role_of, texts)) - {None}
        if "function" in roles and len(texts) > 1:
            best = max(best, (len(roles) * 2 * MAX_COLUMNS + len(texts), -index))
    return best[0], -best[1]


def _check_shape(place: str, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(f"{place} is past the limit of {MAX_COLUMNS} columns or {MAX_CELLS:,} cells.")


def _delimited(path: Path, text: str) -> Sheet:
    head = text[: 2**17].split("\n", HEADER_ROWS)[:HEADER_ROWS]
    # Line by line, so that a stray quote in a title does not swallow the header.
    found = {
        delimiter: _find_header(
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in head
        )
        for delimiter in ",;\t| "
    }
    delimiter = max(",;\t|", key=lambda d: found[d][0])
    delimiter = delimiter if found[delimiter][0] else " "
    score, skipped = found[delimiter]
    if not score:
        raise InputError(f"{path} is empty." if not text.strip() else f"{path} has {_NO_HEADER}.")
    body = text[sum(len(line) + 1 for line in head[:skipped]) :]
    width = max(line.count(delimiter) for line in head[skipped:]) + 2
    _check_shape(str(path), body.count("\n"), width - 1)
    try:
        cells = pd.read_csv(
            io.BytesIO(body.encode()),
            sep=r"\s+" if delimiter == " " else delimiter,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        if long := re.search(r"in line (\d+)", str(error)):
            cause = f"row {int(long[1]) + skipped}: more cells than the header has"
        elif unclosed := re.search(r"string starting at row (\d+)", str(error)):
            cause = f"row {int(unclosed[1]) + skipped + 1}: a quotation mark is never closed"
        else:
            cause = str(error)
        raise InputError(f"{path}, {cause}.") from None
    cells.index += skipped + 1
    return _sheet(str(path), _stem(path), cells, comma_is_usual=delimiter == ";")


def _sheet(place: str, name: str, cells: pd.DataFrame, comma_is_usual: bool = False) -> Sheet:
    header = [unprotect(clean_text(cell)) for cell in cells.iloc[0]]
    return Sheet(place, name, header, cells.iloc[1:], comma_is_usual)


def _workbook(path: Path, data: bytes) -> list[Sheet]:
    import openpyxl

    grids: dict[str, list[list[Any]]] = {}
    try:
        check_size(path, sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist()))
        with warnings.catch_warnings(action="ignore"):  # They are about styles and extensions.
            for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # Other programs record them wrongly.
                    grids[sheet.title] = _rows(f"{path}, sheet {sheet.title!r}", sheet.values)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(f"{path} is not a readable xlsx workbook: {error}.") from None
    headers = {title: _find_header(rows) for title, rows in grids.items()}
    tables = [title for title in grids if headers[title][0]]
    if not tables:
        raise InputError(f"{path} has {_NO_HEADER} of any sheet.")
    sheets = []
    for title, rows in grids.items():
        place = f"{path}, sheet {title!r}" if len(grids) > 1 else str(path)
        if title in tables:
            start = headers[title][1]
            cells = pd.DataFrame(rows[start:], index=range(start + 1, len(rows) + 1), dtype=object)
            sheets.append(
                _sheet(place, title if len(tables) > 1 else _stem(path), cells.where(cells.notna(), ""))
            )
        elif any(rows):
            warn(f"{place} is skipped: it has {_NO_HEADER}.")
    return sheets


def _rows(place: str, values: Iterable[Sequence[Any]]) -> list[list[Any]]:
    rows, width = [], 1
    for row in map(list, values):
        while row and row[-1] is None:
            row.pop()
        rows.append([str(cell) if isinstance(cell, bool) else cell for cell in row])
        width = max(width, len(row))
        _check_shape(place, len(rows), width)
    return rows

"""Numbers as people and spreadsheets write them.

Cells come as a Series of text or numbers, and `where` turns a cell's index into its place for a message.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxeda.errors import InputError

Where = Callable[[Any], str]

BLANK = {"", "-", "--", "\u2014", "na", "n/a", "#n/a", "nan", "null", "none"}
_TYPOGRAPHY: dict[int, str] = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u200b": ""})
_TYPOGRAPHY |= {0xFEE0 + code: chr(code) for code in range(0x21, 0x7F)}  # Full-width forms.
_FLOAT = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(\1\d{3})*(?P<tail>(?!\1)[.,]\d*)?")
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NOT_PLAIN = re.compile(r"[^\d.e+\n-]")


def _normal(cell: Any) -> str:
    if isinstance(cell, float):  # A workbook's own number, which has no local spelling.
        return "" if np.isnan(cell) else f"{cell:.17e}"
    text = "" if cell is None else str(cell)
    if not text.isascii():
        text = " ".join(text.translate(_TYPOGRAPHY).split())
    return text.strip().lstrip("'").lower()


def _spelled(text: str) -> tuple[float | None, str]:
    """The value of an unambiguous number, and the thousands separator that it shows, if any."""
    separator = ""
    if grouped := _GROUPED.fullmatch(text):
        separator = grouped[1]
        text = text.replace(separator, "")
    text = text.replace(",", ".").replace("d", "e")  # Fortran writes 1.5D+02.
    return (float(text) if _FLOAT.fullmatch(text) else None), separator


def _each(cells: pd.Series, convert: Callable[[Any], float], where: Where) -> np.ndarray:
    codes, distinct = pd.factorize(cells.to_numpy(object), use_na_sentinel=False)
    values = np.empty(len(distinct))
    for code, cell in enumerate(distinct):
        try:
            values[code] = np.nan if _normal(cell) in BLANK else convert(_normal(cell))
        except ValueError as error:
            place = where(cells.index[int(np.argmax(codes == code))])
            raise InputError(f"{place}: {str(cell).strip()[:60]!r} {error}.") from None
    return values[codes]


def is_blank(cell: Any) -> bool:
    return _normal(cell) in BLANK


def is_number(cell: Any) -> bool:
    return _spelled(_normal(cell))[0] is not None


def whole_numbers(cells: pd.Series, where: Where, prefix: str = "") -> np.ndarray:
    """Counts, in which 100.000 and 100,000 are the same. `prefix` matches words to ignore. Blank is NaN."""

    def convert(text: str) -> float:
        value = _spelled(re.sub(prefix, "", text))[0]
        if value is None or not 0 <= value < 2**64 or value % 1:
            raise ValueError("is not a whole number of at least 0")
        return value

    return _each(cells, convert, where)


def real_numbers(cells: pd.Series, where: Where, comma_is_usual: bool = False) -> np.ndarray:
    """All the real numbers of one table, whose other cells settle what 1,234 means. Blank is NaN.

    `comma_is_usual` says that the file's layout suggests decimal commas.
    """
    try:  # Nearly every large file is plain, and need not be read cell by cell.
        joined = "\n".join(cells.tolist()).lower()
        if not _NOT_PLAIN.search(joined):
            return cells.where(cells != "", "nan").to_numpy(object).astype(float)
        if comma_is_usual and "." not in joined and not _NOT_PLAIN.search(joined.replace(",", ".")):
            return np.array([float(cell.replace(",", ".") or "nan") for cell in cells.tolist()])
    except (TypeError, ValueError):
        pass
    decimal, grouping = set(), set()
    texts = [_normal(cell) for cell in pd.unique(cells.to_numpy(object)) if isinstance(cell, str)]
    for text in texts:
        value, separator = _spelled(text)
        if value is not None and not _TWO_WAYS.fullmatch(text):
            grouping |= {separator} & {".", ","}
            decimal |= {mark for mark in ".," if mark in text and mark != separator}
    if not decimal and not grouping:
        marks = {text[-4] for text in texts if _TWO_WAYS.fullmatch(text)}
        decimal = marks if marks == {"."} or (marks == {","} and comma_is_usual) else set()

    def convert(text: str) -> float:
        if _TWO_WAYS.fullmatch(text):
            mark, other = text[-4], ",."[text[-4] == ","]
            if mark not in grouping and (decimal == {mark} or grouping == {other}):
                return float(text.replace(",", "."))
            if mark in decimal or mark not in grouping:
                raise ValueError(
                    f"could mean {text.replace(',', '.')} or {text.replace(mark, '')}. "
                    "Use one decimal mark throughout and no thousands separators"
                )
        value = _spelled(text)[0]
        if value is None:
            raise ValueError("is not a number")
        return value

    return _each(cells, convert, where)

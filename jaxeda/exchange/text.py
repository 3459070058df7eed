"""The text of a file, in whichever encoding it was saved."""

import codecs
from pathlib import Path

from jaxeda.errors import InputError
from jaxeda.results.notes import warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _encoding(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if encoding == "utf-8" and 4 * abs(even - odd) > len(data[:2000]):
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    return encoding


def preview(start: bytes) -> str:
    """The text of a file's first bytes, which may end inside a character. It is not checked."""
    return _unix_lines(start.decode(_encoding(start), errors="replace").replace("\ufeff", ""))


def _unix_lines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def decode(path: Path, data: bytes) -> str:
    """The text, with Unix line ends."""
    encoding = _encoding(data)
    guess = None
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{path} is damaged {encoding.upper()} text, at byte {error.start}.") from None
        text = "".join(map(_legacy_line, data.splitlines(keepends=True)))
        guess = data.count(b"\n", 0, error.start) + 1
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if "\0" in text:
        raise InputError(f"{path} is not text. Save it as plain text, or a table as CSV or xlsx.")
    if guess:
        warn(
            f"{path}, row {guess}: not UTF-8, so read as Windows-1252. If a name looks wrong, save as UTF-8."
        )
    return _unix_lines(text)


def _legacy_line(line: bytes) -> str:
    try:  # One stray byte must not garble the names in every other line.
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="backslashreplace")

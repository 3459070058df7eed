"""Reading other people's files as text, and writing ours, with errors that name the file."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

from jaxeda.errors import InputError

MAX_BYTES = 256 * 2**20


@contextmanager
def file_errors(action: str, path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot {action} {error.filename or path}: {error.strerror or error}.") from None


def check_size(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{path} holds more than {MAX_BYTES / 2**20:g} MiB, the limit for a file. Split it.")


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    with file_errors("read", path), path.open("rb") as stream:
        check_size(path, path.stat().st_size)
        try:
            data = (gzip.GzipFile(fileobj=stream) if stream.peek(2)[:2] == b"\x1f\x8b" else stream).read(
                MAX_BYTES + 1
            )
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(f"{path} is a damaged gzip file: {error}.") from None
    check_size(path, len(data))
    return data


def file_name(text: str) -> str:
    """Any text as one visible file name, from which `urllib.parse.unquote` gets it back."""
    name = quote(text, safe="")
    return f"%{ord(name[0]):02X}{name[1:]}" if name.startswith((".", "-", "~")) else name


def write_new_folder(out: Path, files: list[tuple[str, str]]) -> None:
    """Write (relative name, text) pairs. The folder must hold nothing that they could replace."""
    with file_errors("write", out):
        if out.exists() and any(out.iterdir()):
            raise InputError(f"{out} is not empty. Export into a new folder.")
        for name, text in files:
            (out / name).parent.mkdir(parents=True, exist_ok=True)
            # "x": where the disk ignores letter case, two labels may share a name.
            with (out / name).open("x", encoding="utf-8", newline="\n") as stream:
                stream.write(text)

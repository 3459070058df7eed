"""Reading other people's files within a limit, and writing ours, with errors that name the file."""

import gzip
import io
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, cast
from urllib.parse import quote

from jaxeda.errors import InputError

MAX_BYTES = 256 * 2**20
START_BYTES = 2**17


@contextmanager
def file_errors(action: str, path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot {action} {error.filename or path}: {error.strerror or error}.") from None


@contextmanager
def parser_errors(complaint: str) -> Iterator[None]:
    """Around a library's parser, which warns of trifles and passes on whatever zlib or XML raise."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{complaint}: {error}.") from None


def check_size(path: Path, size: int, limit: int | None = None, kind: str = "a file") -> None:
    limit = limit or MAX_BYTES
    if size > limit:
        raise InputError(f"{path} holds more than {limit / 2**20:g} MiB, the limit for {kind}. Split it.")


@dataclass(frozen=True)
class InputFile:
    """A file on the disk or in an archive. Its content is unpacked if it is gzipped."""

    path: Path
    open_raw: Callable[[], IO[bytes]]
    size: int

    @classmethod
    def at(cls, path: Path) -> "InputFile":
        with file_errors("read", path):
            if path.is_file():
                return cls(path, lambda: path.open("rb"), path.stat().st_size)
            with path.open("rb") as pipe:  # It can be read only once.
                data = pipe.read(MAX_BYTES + 1)
        return cls(path, lambda: io.BytesIO(data), len(data))

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        check_size(self.path, self.size)
        with file_errors("read", self.path):
            try:
                with self.open_raw() as stream:
                    is_gzip = stream.read(2) == b"\x1f\x8b"
                    stream.seek(0)
                    yield cast(IO[bytes], gzip.GzipFile(fileobj=stream)) if is_gzip else stream
            except (gzip.BadGzipFile, zipfile.BadZipFile, EOFError, zlib.error) as error:
                raise InputError(f"{self.path} has damaged gzip or zip data: {error}.") from None
            except NotImplementedError as error:
                raise InputError(f"{self.path}: {error}. Unpack it first.") from None

    def start(self) -> bytes:
        """Enough to tell what kind of file it is."""
        with self.open() as stream:
            return stream.read(START_BYTES)

    def chunks(self, limit: int | None = None, kind: str = "a file") -> Iterator[bytes]:
        """The content in pieces, so that a file past the limit is refused before it fills the memory."""
        check_size(self.path, self.size, limit, kind)
        size = 0
        with self.open() as stream:
            while chunk := stream.read(2**20):
                size += len(chunk)
                check_size(self.path, size, limit, kind)
                yield chunk

    def read(self, limit: int | None = None, kind: str = "a file") -> bytes:
        return b"".join(self.chunks(limit, kind))


def file_name(text: str) -> str:
    """Any text as one visible file name, from which `urllib.parse.unquote` gets it back."""
    name = quote(text, safe="")
    return f"%{ord(name[0]):02X}{name[1:]}" if name.startswith((".", "-", "~")) else name

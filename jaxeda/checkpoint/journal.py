"""The file of `minimize(checkpoint=)`: a snapshot of the search, and every evaluation made since.

A snapshot replaces the file whole. An evaluation is appended in microseconds, so a kill loses none, and the
search gets back to where it was by asking for the same points again.

The file is `MAGIC`, the format version, and frames. A frame is its length, the CRC-32 of that length, its
content, and the CRC-32 of that. The first holds a JSON header, and the second the optimiser's state. Each
further one is an evaluation in little-endian float64: the point, and its outcome.
Version 1 differs only in how its header describes the run.
"""

import errno
import json
import os
import struct
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from jaxeda.atomic import companion, locked, remove_drafts, replacing
from jaxeda.errors import InputError

MAGIC, VERSION = b"jaxeda minimize checkpoint\n", 2
WORD, LENGTH = struct.Struct("<I"), struct.Struct("<Q")
# Snapshots and flushes to the disk are this many seconds apart, or more if they would take over this share.
INTERVAL, SHARE = 1.0, 0.03


class Saved(NamedTuple):
    header: dict[str, Any]
    state: bytes
    evaluations: list[np.ndarray]


class Journal:
    def __init__(self, path: Any) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise InputError(f"checkpoint must be the path of a file, got {path!r:.80}")
        self.name, self._path = os.fspath(path), Path(os.path.realpath(path))
        self._file: BinaryIO | None = None
        self._sound = 0
        self._read_only: OSError | None = None
        self._next_snapshot = self._next_flush = time.monotonic() + INTERVAL

    def lock(self, stack: ExitStack) -> None:
        """Until the stack closes. In a read-only folder there is no lock, and the file can only be read."""
        with self._plain_errors("write"):
            try:
                stack.enter_context(locked(companion(self._path, "lock"), self.name))
            except OSError as error:
                if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS):
                    raise
                self._read_only = error
        stack.callback(self.close)

    def read(self) -> Saved | None:
        """What the file holds, or None if there is none yet. Reading changes nothing."""
        with self._plain_errors("read"):
            if not self._path.exists():
                return None
            if not self._path.is_file():
                raise InputError(f"The checkpoint {self.name} is not a file.")
            with self._path.open("rb") as file:
                start = file.read(len(MAGIC) + WORD.size)
                if not start:  # As `tempfile` makes it.
                    return None
                if len(start) < len(MAGIC) + WORD.size or not start.startswith(MAGIC):
                    raise self.refusal("is damaged, or is not a checkpoint of minimize")
                if (version := WORD.unpack(start[len(MAGIC) :])[0]) > VERSION:
                    raise self.refusal(f"has format version {version}, which needs a later jaxeda")
                frames = list(self._frames(file.read(), len(start)))
        try:
            header, state, *rest = frames
            return Saved(json.loads(header), state, [np.frombuffer(frame, "<f8") for frame in rest])
        except ValueError:
            raise self.refusal("is damaged") from None

    def _frames(self, data: bytes, offset: int) -> Iterator[bytes]:
        """A kill can cut the last frame short, and a power cut can leave zeros for it. That is no damage."""
        at, written = 0, len(data.rstrip(b"\0"))
        while (start := at + LENGTH.size + WORD.size) <= written:
            length = data[at : at + LENGTH.size]
            if _with_crc(length) != data[at:start]:
                raise self.refusal("is damaged")
            end = start + LENGTH.unpack(length)[0] + WORD.size
            content = data[start : end - WORD.size]
            if _with_crc(content) != data[start:end] or end > len(data):
                if end > written:
                    return
                raise self.refusal("is damaged")
            at, self._sound = end, offset + end
            yield content

    def refusal(self, fault: str) -> InputError:
        return InputError(f"{self.name} {fault}. It is left as it is: give another path, or delete it.")

    def go_on(self) -> None:
        """Opens the file that was read, for further evaluations."""
        with self._plain_errors("write"):
            remove_drafts(self._path)
            os.truncate(self._path, self._sound)
            self._file = self._path.open("ab")

    def snapshot(self, saved: Saved, began: float) -> None:
        self.close()
        frames = json.dumps(saved.header).encode(), saved.state, *(one.tobytes() for one in saved.evaluations)
        with self._plain_errors("write"):
            with replacing(self._path) as file:
                file.write(b"".join([MAGIC, WORD.pack(VERSION), *map(_frame, frames)]))
            self._file = self._path.open("ab")
        self._next_snapshot = self._next_flush = _next_time(began)

    def snapshot_is_due(self) -> bool:
        return time.monotonic() >= self._next_snapshot

    def append(self, points: np.ndarray, outcomes: Any) -> None:
        """One point with its outcome, or a batch with one value a row."""
        assert self._file is not None
        if points.ndim == 1:
            data = _frame(points.astype("<f8").tobytes() + np.asarray(outcomes, "<f8").tobytes())
        else:
            rows = np.column_stack([points, outcomes]).astype("<f8")
            data = b"".join(_frame(row.tobytes()) for row in rows)
        try:
            self._file.write(data)
            self._file.flush()
            if (now := time.monotonic()) >= self._next_flush:
                os.fsync(self._file.fileno())
                self._next_flush = _next_time(now)
        except OSError:
            with self._plain_errors("write"):
                raise

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            with self._plain_errors("write"):
                file.close()

    @contextmanager
    def _plain_errors(self, verb: str) -> Iterator[None]:
        try:
            if self._read_only and verb == "write":
                raise self._read_only
            yield
        except OSError as error:
            raise InputError(f"Cannot {verb} {self.name}: {error.strerror or error}.") from None


def _next_time(began: float) -> float:
    now = time.monotonic()
    return now + max(INTERVAL, (now - began) / SHARE)


def _with_crc(data: bytes) -> bytes:
    return data + WORD.pack(zlib.crc32(data))


def _frame(content: bytes) -> bytes:
    return _with_crc(LENGTH.pack(len(content))) + _with_crc(content)

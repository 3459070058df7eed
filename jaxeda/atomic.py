"""Replacing a file whole or not at all, and being its only writer."""

import glob
import os
import secrets
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from jaxeda.errors import InputError

# Windows cannot replace a file while a reader or a virus scanner holds it. These seconds add up to 4.
PAUSES = tuple(0.001 * 2**attempt for attempt in range(12))


@contextmanager
def replacing(file: Path) -> Iterator[BinaryIO]:
    """A stream for the new content. Whenever the process dies, the file has all of the old or the new."""
    draft = companion(file, f"{secrets.token_hex(8)}.partial")
    try:
        try:
            with draft.open("xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            for pause in PAUSES:
                with suppress(PermissionError):
                    draft.replace(file)
                    return
                time.sleep(pause)
            draft.replace(file)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:  # Name the file that was asked for, not its draft.
        raise OSError(error.errno, error.strerror or str(error), str(file)) from None


def companion(file: Path, suffix: str) -> Path:
    """A hidden file beside this one. A long name is cut, so that it fits wherever the file's does."""
    rest = f"{zlib.crc32(os.fsencode(file.name)):x}" if len(file.name) > 40 else ""
    return file.with_name(f".{file.name[:40]}{rest}.{suffix}")


def remove_drafts(file: Path) -> None:
    """Clear up after a kill. The caller must be the file's only writer."""
    prefix = companion(file, "").name
    for draft in file.parent.glob(f"{glob.escape(prefix)}*.partial"):
        if draft.name.removeprefix(prefix).count(".") == 1:  # Not that of `run.2`, for `run`.
            draft.unlink(missing_ok=True)


@contextmanager
def locked(lock_file: Path, name: object) -> Iterator[None]:
    """Refuses any other process or thread. The system ends the lock with its process, and no child has it."""
    from filelock import FileLock, Timeout

    lock = FileLock(lock_file, timeout=0, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"another jaxeda is writing to {name}: wait for it, or choose another path"
        ) from None
    try:
        yield
    finally:
        # filelock passes over a file that was deleted as it waited. On Windows it deletes the file itself.
        if lock.is_locked:
            with suppress(OSError):
                lock_file.unlink()
            lock.release()

"""Replacing a file whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(file: Path) -> Iterator[BinaryIO]:
    """A stream for the new content. Whenever the process dies, the file has all of the old or the new."""
    # The name is cut so that the draft's fits wherever the file's does.
    draft = file.with_name(f".{file.name[:40]}.{secrets.token_hex(8)}.partial")
    try:
        try:
            with draft.open("xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(file)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:  # Name the file that was asked for, not its draft.
        raise OSError(error.errno, error.strerror or str(error), str(file)) from None


def remove_drafts(file: Path) -> None:
    """Clear up after a kill. The caller must be the file's only writer."""
    for draft in file.parent.glob(f".{file.name[:40]}.*.partial"):
        draft.unlink(missing_ok=True)

"""Warnings about results: raising them, wording them and gathering them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class ResultsWarning(UserWarning):
    """Something about the results that a reader of their statistics should know."""


def warn(message: str) -> None:
    warnings.warn(message, ResultsWarning, stacklevel=3)


def listing(names: Any, limit: int = 8) -> str:
    """The first few of some names, for a message."""
    names = [str(name) for name in names]
    rest = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest


def counted(values: Any, noun: str) -> str:
    """Such as "1 run" or "25 to 51 runs"."""
    low, high = min(values), max(values)
    return f"{low:,.0f}" + (f" to {high:,.0f}" if high > low else "") + f" {noun}{'s' * int(high != 1)}"


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather each `ResultsWarning` of the block, once. The list is filled when the block ends."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResultsWarning)
        yield messages
    messages += dict.fromkeys(str(w.message) for w in caught if w.category is ResultsWarning)
    for other in caught:
        if other.category is not ResultsWarning:
            warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)

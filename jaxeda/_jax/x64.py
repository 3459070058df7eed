"""Lets one NumPy array be used with JAX's x64 flag both on and off.

JAX remembers what an array object became for as long as a traced program holds it, whatever the flag is by
then. The drivers change the flag, so they would meet the user's float32 form of an array, and leave the
user their float64 one. A view is the same data in an object that JAX has not seen.
"""

import contextlib
import importlib
import threading
from typing import Any, TypeVar

import jax
import numpy as np

T = TypeVar("T")


def as_new_views(tree: T) -> T:
    return jax.tree.map(lambda leaf: leaf.view() if type(leaf) is np.ndarray else leaf, tree)


class _Views(contextlib.ContextDecorator):
    """While any thread is inside, JAX converts a view of each array, which changes nothing else."""

    def __init__(self) -> None:
        self._dtypes: Any = importlib.import_module("jax._src.dtypes")
        self._convert: Any = getattr(self._dtypes, "canonicalize_value", None)
        self._lock, self._depth = threading.Lock(), 0
        # One view an array, so that a program holds its data once. The array is kept, and with it its id.
        self._views: dict[tuple[int, bool], tuple[np.ndarray, np.ndarray]] = {}

    def _converted(self, value: Any) -> Any:
        if type(value) is np.ndarray:
            value = self._views.setdefault((id(value), jax.enable_x64.value), (value.view(), value))[0]
        return self._convert(value)

    def _count(self, change: int) -> None:
        with self._lock:
            self._depth += change
            self._views.clear()
            if self._convert is not None:
                self._dtypes.canonicalize_value = self._converted if self._depth else self._convert

    def __enter__(self) -> None:
        self._count(1)

    def __exit__(self, *_: Any) -> None:
        self._count(-1)


closures_as_views = _Views()
"""A context, or a decorator, around each trace of a user's function: only JAX sees what that closes over."""

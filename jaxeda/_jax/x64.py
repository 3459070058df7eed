"""Lets one NumPy array be used with JAX's x64 flag both on and off.

JAX 0.10 remembers what an array became for as long as a traced program holds it, whatever the flag is by
then. The drivers turn the flag on in a process that may have it off, so they would meet float32 there.
"""

import gc
import re
from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np

T = TypeVar("T")


def as_new_views(tree: T) -> T:
    """The same data in array objects that JAX has not seen."""
    return jax.tree.map(lambda leaf: leaf.view() if type(leaf) is np.ndarray else leaf, tree)


def retried_if_stale(trace: Callable[[], T]) -> T:
    """`trace()`, and again with JAX's caches cleared if the arrays of a user's function mix precisions."""
    try:
        return trace()
    except (TypeError, ValueError) as error:
        if not _mixes_precisions(error):
            raise
    jax.clear_caches()
    gc.collect()
    try:
        return trace()
    except (TypeError, ValueError) as error:
        if _mixes_precisions(error):
            error.add_note(
                "jaxeda traces in float64. If the function is already under jax.jit and has run in float32, "
                "pass it without jit, or make the NumPy arrays that it uses JAX arrays."
            )
        raise


def _mixes_precisions(error: Exception) -> bool:
    return all(re.search(f"f(loat)?{bits}", str(error)) for bits in (32, 64))

"""Steering XLA: which form of a kernel is traced, and where its fusion must stop."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax

from jaxeda.kernels import compat

Tree = TypeVar("Tree")

# `with whole_arrays(True):` selects the accelerator's form. JAX keys its trace caches on the value.
whole_arrays = compat.trace_context()


def default_platform() -> str:
    """Where JAX now puts a program whose arguments do not say. `jax.default_backend` ignores the context."""
    device = jax.default_device.value
    return jax.default_backend() if device is None else getattr(device, "platform", device)


def tiled() -> bool:
    """Whether the code being traced should take the CPU's form."""
    if whole_arrays.value is None:
        return default_platform() == "cpu"
    return not whole_arrays.value


def in_this_layout(arrays: Tree) -> Tree:
    """`arrays`, hidden from the rewrites that would fold a transpose into a slower matrix product."""
    return compat.barrier(arrays) if tiled() else arrays


def materialised(arrays: Tree) -> Tree:
    """`arrays`, computed once and stored.

    On a CPU, XLA would else compute them again inside each user, for every element they are broadcast
    to. It fuses through an optimisation barrier, but not through a call that may not be inlined.
    """
    return compat.marked_call(compat.OWN_KERNEL, _unchanged, arrays) if tiled() else arrays


@jax.jit
def _unchanged(arrays: Tree) -> Tree:
    return jax.tree.map(lambda array: array * 1, arrays)


def as_one_kernel(function: Callable[..., Tree], *args: Any) -> Tree:
    """`function(*args)` for a function that only slices, joins and converts small arrays.

    A CPU would run each of those as a task of its own, and wake other threads to share them out.
    """
    return compat.marked_call(compat.ONE_KERNEL, jax.jit(function), *args) if tiled() else function(*args)

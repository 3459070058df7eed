"""A user's function, traced and compiled. It is a program of its own, so the optimiser's is not made anew."""

import hashlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda._jax.compat import closure_as_arguments
from jaxeda._jax.compiling import compiled
from jaxeda._jax.jaxprs import calls_python, draws_in_default_type, largest_eps
from jaxeda._jax.promotion import usual_promotion
from jaxeda._jax.x64 import as_new_views, closures_as_views
from jaxeda.drivers.minimize.incumbent import not_real, wrong_shape
from jaxeda.drivers.minimize.workers import Call
from jaxeda.kernels.tiles import fill_rows, objective_tile_rows, rows_of
from jaxeda.problems import Problem
from jaxeda.spaces.layout import Layout


class Program:
    """`function(rows, count)`, as it is now, for at most as many flat rows as `padding` has."""

    def __init__(self, function: Callable[[Array, Array], Array], padding: np.ndarray, device: Any) -> None:
        self._rows, self._device, self.x64 = padding, device, padding.dtype == np.float64
        args = padding, np.int32(0)
        with jax.enable_x64(self.x64), jax.default_device(device), usual_promotion(), closures_as_views:
            opened, constants = closure_as_arguments(function, *args)
            constants = jax.device_put(constants, device)
            traced = jax.jit(opened).trace(constants, *args)
            self.calls_python, self.eps = calls_python(traced.jaxpr), largest_eps(traced.jaxpr)
            self.draws_in_default_type = draws_in_default_type(traced.jaxpr)
            # The arrays are arguments, so equal text is the same program. But it does not name a callback.
            text = hashlib.sha256(traced.lower().as_text().encode()).digest()
            key = object() if self.calls_python else (text, device)
            self._compiled = jax.tree_util.Partial(
                compiled(key, opened, device.platform, constants, *args), constants
            )

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        capacity = len(self._rows)
        if len(rows) > capacity:
            return np.concatenate([self(rows[i : i + capacity]) for i in range(0, len(rows), capacity)])
        self._rows[: len(rows)] = rows
        with jax.enable_x64(self.x64), jax.default_device(self._device):
            return np.asarray(self._compiled(self._rows, np.int32(len(rows))))[: len(rows)]


def traced_values(returned: Any, shape: tuple[int, ...]) -> Array:
    """`checked_values` for a function that is being traced."""
    try:
        values = jnp.asarray(returned)
    except (TypeError, ValueError):
        raise not_real(returned) from None
    if values.dtype.kind == "c":
        raise not_real(returned)
    if values.squeeze().shape != tuple(length for length in shape if length != 1):
        raise wrong_shape(shape, values.shape)
    return values.reshape(shape).astype(float)


def objective_of_rows(call: Call, layout: Layout, vectorized: bool) -> Callable[[Array, Array], Array]:
    def values(rows: Array) -> Array:
        problem: Any = call.fun
        fits = isinstance(problem, Problem) and not call.args and problem.dim == layout.dim
        if fits and problem.bounds.layout.kinds == layout.kinds:
            return as_new_views(problem.evaluate)(rows).astype(float)
        if vectorized:
            return traced_values(call(layout.unflatten(rows)), (len(rows),))
        return jax.vmap(lambda row: traced_values(call(layout.unflatten(row)), ()))(rows)

    return lambda rows, count: fill_rows(
        jnp.zeros(len(rows)),
        count,
        lambda *span: values(rows_of(rows, *span)),
        objective_tile_rows(len(rows)),
    )


def constraint_of_rows(call: Call, layout: Layout) -> Callable[[Array, Array], Array]:
    """For one row at a time."""
    return lambda rows, _: jnp.asarray(call(layout.unflatten(rows[0])))[None]

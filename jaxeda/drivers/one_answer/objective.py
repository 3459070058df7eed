"""The ways to evaluate a batch for `minimize`: compiled, vectorised, one call a point, or on workers."""

import hashlib
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.core.bounds import Layout
from jaxeda.core.optimizer import Optimizer
from jaxeda.core.settings import whole_number
from jaxeda.drivers.compiling import compiled
from jaxeda.drivers.devices import precision_of, usable_cores
from jaxeda.drivers.one_answer.purity import is_pure_jax
from jaxeda.drivers.one_answer.tally import Tally, checked_values, not_real, wrong_shape
from jaxeda.drivers.one_answer.workers import Call, pool_values, process_pool
from jaxeda.errors import InputError
from jaxeda.kernels.compat import closure_as_arguments
from jaxeda.kernels.promotion import usual_promotion
from jaxeda.kernels.tiles import fill_rows, objective_tile_rows, rows_of
from jaxeda.kernels.x64 import as_new_views, retried_if_stale
from jaxeda.problems import Problem

Evaluate = Callable[[np.ndarray, Tally], Any]
"""The values of flat rows, each entered in the tally. It may leave rows out once the tally says to stop."""

MAX_WORKERS = 4096


def evaluator(
    call: Call,
    opt: Optimizer,
    jit: bool | None,
    vectorized: bool,
    workers: Any,
    device: Any,
    stack: ExitStack,
) -> tuple[Evaluate, bool]:
    """How to evaluate a batch, and whether that is compiled. Worker processes last as long as `stack`."""
    layout = opt.bounds.layout
    if callable(workers) or whole_number("workers", workers, -1, MAX_WORKERS) != 1:
        if jit or vectorized:
            raise InputError(
                "workers call a function of one point, so they go with neither jit nor vectorized"
            )
        return _on_workers(call, layout, workers, stack), False
    if jit:
        return _compiled(call, opt, vectorized, True, device), True
    if jit is None and (isinstance(call.fun, Problem) or is_pure_jax(call.fun, call.args)):
        try:
            _check_indices(call, opt, vectorized)
            return _compiled(call, opt, vectorized, False, device), True
        except Exception:
            pass  # Not everything pure can be traced. A fault of its own will raise again when it is called.
    return (_vectorized if vectorized else _one_by_one)(call, layout), False


def _points(layout: Layout, rows: np.ndarray) -> Any:
    """Each row in the user's structure, as a copy that the function may change."""
    if layout.tree.num_nodes == 1:
        return rows.reshape(len(rows), *layout.shapes[0]).copy()
    return [layout.unflatten(row) for row in rows]


def _one_by_one(call: Call, layout: Layout) -> Evaluate:
    fun, args = call

    def evaluate(rows: np.ndarray, tally: Tally) -> list[float]:
        values = []
        for row, point in zip(rows, _points(layout, rows), strict=True):
            values.append(tally.add(row, fun(point, *args)))
            if tally.should_stop():
                break
        return values

    return evaluate


def _vectorized(call: Call, layout: Layout) -> Evaluate:
    return lambda rows, tally: tally.add_batch(
        rows, checked_values(call(layout.unflatten(rows)), (len(rows),))
    )


def _on_workers(call: Call, layout: Layout, workers: Any, stack: ExitStack) -> Evaluate:
    def mapped(rows: np.ndarray, tally: Tally) -> list[float]:
        returned = workers(call, list(_points(layout, rows)))
        values = [tally.add(row, value) for row, value in zip(rows, returned, strict=False)]
        if len(values) != len(rows):
            raise InputError(
                f"workers must act like map, but gave {len(values)} values for {len(rows)} points"
            )
        return values

    if callable(workers):
        return mapped
    if workers == 0:
        raise InputError("workers must be a number of processes, -1 for one a core, or a map function; got 0")
    count = usable_cores() if workers == -1 else int(workers)
    pool = stack.enter_context(process_pool(call, count, jax.enable_x64.value))
    return lambda rows, tally: pool_values(pool, count, rows, _points(layout, rows), tally)


def _check_indices(call: Call, opt: Optimizer, vectorized: bool) -> None:
    """JAX clamps an index past the end of a point, which would hide the error that NumPy raises."""
    lower = np.asarray(opt.bounds.limits()[0])
    try:
        with np.errstate(all="ignore"):
            jax.eval_shape(lambda: call(opt.bounds.unflatten(lower[None] if vectorized else lower)))
    except IndexError:
        raise
    except Exception:
        pass  # Sound JAX code may well fail on a NumPy array, which has no `at`.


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


def _compiled(call: Call, opt: Optimizer, vectorized: bool, effects_allowed: bool, device: Any) -> Evaluate:
    """The function is a program of its own, so a new function does not compile the optimiser again."""
    layout, capacity = opt.bounds.layout, opt.capacity

    def of_rows(rows: Array) -> Array:
        if isinstance(call.fun, Problem) and not call.args and call.fun.dim == opt.dim:
            return as_new_views(call.fun.evaluate)(rows).astype(float)
        if vectorized:
            return traced_values(call(layout.unflatten(rows)), (len(rows),))
        return jax.vmap(lambda row: traced_values(call(layout.unflatten(row)), ()))(rows)

    def of_batch(points: Array, size: Array) -> Array:
        most = objective_tile_rows(capacity)
        return fill_rows(jnp.zeros(capacity), size, lambda *span: of_rows(rows_of(points, *span)), most)

    # The padding is evaluated too, so it must lie in the box.
    padded = np.tile(np.asarray(opt.bounds.limits(np.dtype(layout.dtypes[0]))[0]), (capacity, 1))
    with precision_of(opt.bounds), jax.default_device(device), usual_promotion():
        args = padded, np.int32(0)
        program = retried_if_stale(lambda: _current_program(of_batch, effects_allowed, device, *args))

    def evaluate(rows: np.ndarray, tally: Tally) -> np.ndarray:
        padded[: len(rows)] = rows
        with precision_of(opt.bounds), jax.default_device(device):
            values = program(padded, np.int32(len(rows)))
        return tally.add_batch(rows, np.asarray(values)[: len(rows)])

    return evaluate


def _current_program(function: Callable[..., Array], effects_allowed: bool, device: Any, *args: Any) -> Any:
    """`function` as it is now. Programs are told apart by their text, and take its arrays as arguments."""
    program, constants = closure_as_arguments(function, *args)
    constants = jax.device_put(constants, device)
    traced = jax.jit(program).trace(constants, *args)
    text = traced.lower().as_text()
    calls_host = bool(traced.jaxpr.effects) or "callback" in text
    if calls_host and not effects_allowed:
        raise InputError("the function calls Python, which would see the padding")
    # The text does not say which Python function a callback leads to.
    key = object() if calls_host else (hashlib.sha256(text.encode()).digest(), device)
    return jax.tree_util.Partial(compiled(key, program, device.platform, constants, *args), constants)

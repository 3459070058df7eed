"""The ways to evaluate a batch for `minimize`: compiled, vectorised, one call a point, or on workers."""

import hashlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda._jax.compat import closure_as_arguments
from jaxeda._jax.compiling import compiled
from jaxeda._jax.promotion import usual_promotion
from jaxeda._jax.x64 import as_new_views, retried_if_stale
from jaxeda.core.optimizer import Optimizer
from jaxeda.core.settings import whole_number
from jaxeda.drivers.devices import precision_of, usable_cores
from jaxeda.drivers.minimize.constraints import VALUE, Constraints
from jaxeda.drivers.minimize.failure import caught
from jaxeda.drivers.minimize.incumbent import Incumbent, checked_values, not_real, wrong_shape
from jaxeda.drivers.minimize.purity import is_pure_jax
from jaxeda.drivers.minimize.workers import Call, entered, pool_values, process_pool, value_of
from jaxeda.errors import InputError
from jaxeda.kernels.tiles import fill_rows, objective_tile_rows, rows_of
from jaxeda.problems import Problem
from jaxeda.spaces.layout import Layout

Evaluate = Callable[[np.ndarray, Incumbent], Any]
"""The values of flat rows, each offered to the incumbent. It may leave rows out once that says to stop."""
Values = Callable[[np.ndarray], np.ndarray]

MAX_WORKERS = 4096


def evaluator(
    call: Call,
    opt: Optimizer,
    jit: bool | None,
    vectorized: bool,
    workers: Any,
    device: Any,
    stack: ExitStack,
    constraints: Constraints | None = None,
) -> tuple[Evaluate, bool]:
    """How to evaluate a batch, and whether that is compiled. Worker processes last as long as `stack`."""
    layout = opt.bounds.layout
    if callable(workers) or whole_number("workers", workers, -1, MAX_WORKERS) != 1:
        if jit or vectorized:
            raise InputError(
                "workers call a function of one point, so they go with neither jit nor vectorized"
            )
        whole = partial(value_of if constraints is None else constraints.outcome, call)
        return _on_workers(whole, layout, workers, stack), False
    if jit and layout.has_labels:
        raise InputError("jit=True needs choices among numbers: a compiled function cannot be given others")
    if constraints is not None and jit is not False and not layout.has_labels:
        for part in constraints.parts:
            if is_pure_jax(*part.fun):
                part.fun = Call(_compiled_constraint(part.fun, opt, device), ())
    program = _compiled(call, opt, vectorized, True, device) if jit else None
    may_compile = jit is None and not layout.has_labels
    if may_compile and (isinstance(call.fun, Problem) or is_pure_jax(call.fun, call.args)):
        # Not everything pure can be traced. A fault of its own will raise again when it is called.
        with suppress(Exception):
            _check_indices(call, opt, vectorized)
            program = _compiled(call, opt, vectorized, False, device)
    if program is None and not vectorized:
        return _one_by_one(
            call if constraints is None else Call(partial(constraints.outcome, call), ()), layout
        ), False
    in_batches = program or _vectorized(call, layout)
    if constraints is not None:
        return _with_constraints(in_batches, constraints, layout), program is not None
    return lambda rows, incumbent: incumbent.add_batch(rows, in_batches(rows)), program is not None


def _points(layout: Layout, rows: np.ndarray) -> Any:
    """Each row in the user's structure, as a copy that the function may change."""
    if layout.tree.num_nodes == 1 and layout.kinds is None:
        return rows.reshape(len(rows), *layout.shapes[0]).copy()
    return [layout.on_host(row) for row in rows]


def _one_by_one(call: Call, layout: Layout) -> Evaluate:
    fun, args = call

    def evaluate(rows: np.ndarray, incumbent: Incumbent) -> list[float]:
        values = []
        for row, point in zip(rows, _points(layout, rows), strict=True):
            values.append(incumbent.add(row, fun(point, *args)))
            if incumbent.should_stop():
                break
        return values

    return evaluate


def _vectorized(call: Call, layout: Layout) -> Values:
    return lambda rows: checked_values(call(layout.on_host(rows)), (len(rows),))


def _with_constraints(values_of: Values, constraints: Constraints, layout: Layout) -> Evaluate:
    def evaluate(rows: np.ndarray, incumbent: Incumbent) -> list[np.ndarray]:
        outcomes, allowed = zip(*map(constraints.judge, _points(layout, rows)), strict=True)
        called = np.flatnonzero(allowed)
        for i, value in zip(called, values_of(rows[called]) if len(called) else (), strict=True):
            outcomes[i][VALUE] = value
        return [incumbent.add(row, outcome) for row, outcome in zip(rows, outcomes, strict=True)]

    return evaluate


def _on_workers(call: Callable[[Any], Any], layout: Layout, workers: Any, stack: ExitStack) -> Evaluate:
    def mapped(rows: np.ndarray, incumbent: Incumbent) -> list[float]:
        returned = workers(partial(caught, call), list(_points(layout, rows)))
        values = [entered(row, value, incumbent) for row, value in zip(rows, returned, strict=False)]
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
    return lambda rows, incumbent: pool_values(pool, count, rows, _points(layout, rows), incumbent)


def _check_indices(call: Call, opt: Optimizer, vectorized: bool) -> None:
    """JAX clamps an index past the end of a point, which would hide the error that NumPy raises."""
    point = opt.bounds.default_start()
    try:
        with np.errstate(all="ignore"):
            jax.eval_shape(lambda: call(opt.bounds.unflatten(point[None] if vectorized else point)))
    except IndexError:
        raise
    except Exception:
        pass  # Sound JAX code may well fail on a NumPy array, which has no `at`.


def _compiled_constraint(call: Call, opt: Optimizer, device: Any) -> Any:
    """Pure JAX code is compiled in the run's precision, or left as it is if it cannot be traced."""
    box = opt.bounds
    program = jax.jit(lambda point: jnp.asarray(call(point)))

    def values(point: Any) -> Any:
        with precision_of(box), jax.default_device(device):
            return program(jax.tree.map(np.asarray, point))

    try:
        _check_indices(call, opt, False)
        with precision_of(box):
            jax.eval_shape(program, box.unflatten(box.default_start()))
    except Exception:
        return call
    return values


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


def _takes_flat_rows(call: Call, opt: Optimizer) -> bool:
    problem = call.fun
    if not isinstance(problem, Problem) or call.args or problem.dim != opt.dim:
        return False
    return problem.bounds.layout.kinds == opt.bounds.layout.kinds


def _compiled(call: Call, opt: Optimizer, vectorized: bool, effects_allowed: bool, device: Any) -> Values:
    """The function is a program of its own, so a new function does not compile the optimiser again."""
    layout, capacity = opt.bounds.layout, opt.capacity

    def of_rows(rows: Array) -> Array:
        if _takes_flat_rows(call, opt):
            return as_new_views(cast(Problem, call.fun).evaluate)(rows).astype(float)
        if vectorized:
            return traced_values(call(layout.unflatten(rows)), (len(rows),))
        return jax.vmap(lambda row: traced_values(call(layout.unflatten(row)), ()))(rows)

    def of_batch(points: Array, size: Array) -> Array:
        most = objective_tile_rows(capacity)
        return fill_rows(jnp.zeros(capacity), size, lambda *span: of_rows(rows_of(points, *span)), most)

    # The padding is evaluated too, so it must lie in the box.
    padded = np.tile(opt.bounds.default_start().astype(layout.dtypes[0]), (capacity, 1))
    with precision_of(opt.bounds), jax.default_device(device), usual_promotion():
        args = padded, np.int32(0)
        program = retried_if_stale(lambda: _current_program(of_batch, effects_allowed, device, *args))

    def evaluate(rows: np.ndarray) -> np.ndarray:
        if len(rows) > capacity:
            return np.concatenate([evaluate(rows[i : i + capacity]) for i in range(0, len(rows), capacity)])
        padded[: len(rows)] = rows
        with precision_of(opt.bounds), jax.default_device(device):
            values = program(padded, np.int32(len(rows)))
        return np.asarray(values)[: len(rows)]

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

"""`polish`: gradient steps from a good point, with any Optax optimiser, inside the box."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeda._jax.fork import refuse_after_fork
from jaxeda._jax.jaxprs import draws_otherwise_with
from jaxeda._jax.promotion import usual_promotion
from jaxeda._jax.x64 import closures_as_views
from jaxeda.core.settings import checked_integer
from jaxeda.drivers.minimize.program import traced_values
from jaxeda.errors import InputError
from jaxeda.spaces.box import Box, as_box

if TYPE_CHECKING:
    import optax
    from scipy.optimize import OptimizeResult


def polish(
    fun: Callable[..., Any],
    bounds: Any,
    x0: Any,
    optimizer: "optax.GradientTransformation | None" = None,
    *,
    steps: int = 100,
    args: Any = (),
    integrality: Any = None,
) -> "OptimizeResult":
    """Refines a point by gradient steps, each projected into the box. Call it outside `jit`.

    Args:
        fun: a JAX function, `fun(x, *args)`.
        bounds: as for `minimize`. They may be open or None. Whole numbers and choices stay as they are in
            `x0`, and a logarithmic scale is descended as such.
        x0: the start.
        optimizer: any Optax optimiser. By default `optax.lbfgs()`.
        steps: how many to take.
        args: further arguments of `fun`.
        integrality: which coordinates are whole numbers, as in SciPy.

    Returns:
        SciPy's `OptimizeResult` for the best point on the way, so it is never worse than `x0`, whose types it
            has. `nfev` counts every evaluation, those of a line search included.
    """
    import optax  # Both are slow to import, and `run` needs neither.
    from scipy.optimize import OptimizeResult

    refuse_after_fork()
    optimizer = optax.lbfgs() if optimizer is None else optimizer
    if not callable(fun):
        raise InputError(f"fun must be a function, got {fun!r:.80}")
    if not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(
            f"optimizer must be an Optax optimiser, such as optax.adam(1e-3); got {optimizer!r:.80}"
        )
    steps = checked_integer("steps", steps, 0)
    box = as_box(bounds, x0)
    box = box if integrality is None else box.with_integrality(integrality)
    start = box.start_point(x0)
    box, dressed = box.bare(), box.layout.dressed
    searched_box, point_at = _without_kinds(box, start)
    args = args if isinstance(args, tuple) else (args,)
    searched: list[None] = []

    def value_of(x: Any) -> Array:
        return traced_values(fun(dressed(point_at(x)), *args), ()).astype(box.dtype)

    @usual_promotion()
    def descend(start: Array) -> tuple[Any, Array]:
        solver = optax.with_extra_args_support(optimizer)
        return _descend(value_of, searched_box, start, solver, steps, lambda: searched.append(None))

    # In float64, unless a fixed key would then draw other numbers than in the user's own calls.
    x64 = jax.enable_x64.value or "float32" not in box.layout.dtypes
    of_row = jax.tree_util.Partial(lambda row: value_of(searched_box.unflatten(row)))
    x64 = x64 and not draws_otherwise_with(x64, of_row, start)
    with jax.enable_x64(x64), closures_as_views:
        box.check_range()
        x, value = jax.device_get(jax.jit(descend)(start))
        jax.effects_barrier()
    if box.layout.kinds is not None:
        x = box.layout.on_host(searched_box.flatten(x))
    success = bool(value < np.inf)
    message = f"Took {steps} steps." if success else "No finite value: all were NaN or +inf."
    nfev = steps + 1 + len(searched)
    return OptimizeResult(
        message=message, success=success, x=dressed(x), fun=float(value), nfev=nfev, nit=steps
    )


def _without_kinds(box: Box, start: Any) -> tuple[Box, Callable[[Any], Any]]:
    """A box of real coordinates with the whole ones fixed, and the user's point for one of its own."""
    layout, kinds = box.layout, box.layout.kinds
    if kinds is None:
        return box, lambda x: x
    start, plain = np.asarray(start), layout._replace(kinds=None)
    low, high = (
        plain.unflatten(np.where(kinds.integer, start, side), keep_dtype=True) for side in box.limits()
    )
    reals = Box(low, high, like=plain.unflatten(start))
    given = layout.tree.flatten_up_to(layout.on_host(start))
    fixed = [kinds.integer[first:after].all() for first, after, _ in layout.spans()]
    for is_fixed, (first, after, _) in zip(fixed, layout.spans(), strict=True):
        if kinds.label[first:after].any() and not is_fixed:
            raise InputError(
                "polish cannot put labels and real numbers into one array: use a dict of variables"
            )

    def point_at(x: Any) -> Any:
        moved = layout.tree.flatten_up_to(layout.unflatten(reals.flatten(x)))
        return layout.tree.unflatten(
            [a if is_frozen else b for is_frozen, a, b in zip(fixed, given, moved, strict=True)]
        )

    return reals, point_at


def _descend(
    value_of: Callable[[Any], Array],
    box: Box,
    start: Array,
    solver: Any,
    steps: int,
    count: Callable[[], None],
) -> tuple[Any, Array]:
    lower, upper = (box.unflatten(jnp.asarray(side)) for side in box.limits(box.dtype))

    def inside(x: Any) -> Any:
        # Unlike `clip`, this keeps the whole gradient on a bound, and sends NaN to a bound.
        def project(x: Array, low: Array, high: Array) -> Array:
            return jnp.where(x >= low, jnp.where(x <= high, x, high), low).astype(low.dtype)

        return jax.tree.map(project, x, lower, upper)

    def searched_value(x: Any) -> Array:
        # Only the optimiser knows how often it calls this, and Optax has no common way to say.
        jax.debug.callback(count)
        return value_of(inside(x))

    def usable(slope: Array, x: Array, low: Array, high: Array) -> Array:
        blocked = ((x <= low) & (slope > 0)) | ((x >= high) & (slope < 0))
        return jnp.where(blocked | ~jnp.isfinite(slope), 0, slope)

    def better(best: tuple[Any, Array], x: Any, value: Array) -> tuple[Any, Array]:
        return jax.tree.map(lambda new, old: jnp.where(value < best[1], new, old), (x, value), best)

    def step(_: Array, carry: Any) -> Any:
        x, state, best = carry
        value, slope = jax.value_and_grad(value_of)(x)
        slope = jax.tree.map(usable, slope, x, lower, upper)
        updates, state = solver.update(slope, state, x, value=value, grad=slope, value_fn=searched_value)
        moved = jax.tree.map(lambda x, update: jnp.where(jnp.isnan(update), x, x + update), x, updates)
        return inside(moved), state, better(best, x, value)

    x = inside(box.unflatten(start))
    x, _, best = lax.fori_loop(0, steps, step, (x, solver.init(x), (x, jnp.array(jnp.inf, box.dtype))))
    return better(best, x, value_of(x))

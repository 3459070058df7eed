"""A user's batched function as the engine calls it: on flat rows, with its results checked."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh

from jaxeda._jax.promotion import under_present_promotion
from jaxeda._jax.sharding import gathered, over_mesh
from jaxeda.core.draws import Draws
from jaxeda.core.engine import Objective
from jaxeda.errors import InputError
from jaxeda.spaces.layout import Layout
from jaxeda.spaces.point import restored, stored


def objective_of(
    layout: Layout, like: Any, fun: Any, args: Any, check: Any, noisy: bool, paired: bool, mesh: Mesh | None
) -> Objective:
    """The arguments are those of `step`. The points hold what the stored point `like` does."""
    fun, check = under_present_promotion(fun), check and under_present_promotion(check)

    def of_rows(x: Array, *keys: Array) -> Array:
        points = restored(stored(layout, x, like))
        returned = fun(points, *keys, *args)
        if paired and not (isinstance(returned, tuple | list) and len(returned) == 2):
            raise InputError("with violation=True, the function must return (values, violations)")
        if not (paired or check):
            return _one_a_row(returned, len(x), "function")
        values, violation = returned if paired else (returned, check(points, *args))
        columns = _one_a_row(values, len(x), "function"), _one_a_row(violation, len(x), "violation")
        return jnp.stack([column.astype(x.dtype) for column in columns], axis=1)

    def objective(x: Array, draws: Draws) -> Array:
        keys = [draws.keys()] if noisy else []
        return of_rows(x, *keys) if mesh is None else over_mesh(mesh, of_rows, x, *keys)

    return objective


def _one_a_row(values: Any, rows: int, name: str) -> Array:
    if values is None or isinstance(values, tuple) or jnp.shape(values) != (rows,):
        got = "None" if values is None else "a tuple" if isinstance(values, tuple) else jnp.shape(values)
        raise InputError(
            f"step takes a batched {name}: for {rows} points it must return shape ({rows},), but it "
            f"returned {'shape ' * isinstance(got, tuple)}{got}. jax.vmap batches a function of one point"
        )
    return gathered(jnp.asarray(values))

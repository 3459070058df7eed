"""The array work of differential evolution, with what XLA must store marked as such.

A number for each row would else be computed again for each of the row's coordinates.
"""

import jax.numpy as jnp
from jax import Array

from jaxeda._jax.compat import unsigned_indices
from jaxeda._jax.xla import materialised
from jaxeda.kernels.linear import product
from jaxeda.kernels.tiles import take


def picked(points: Array, index: Array) -> Array:
    """`points[index]`."""
    return take(points, materialised(index))


def picked_from_either(from_first: Array, first: Array, second: Array, i: Array, j: Array) -> Array:
    """For each row, `first[i]` or else `second[j]`."""
    return jnp.where(from_first[:, None], picked(first, i), picked(second, j))


def mutants(x: Array, pull: Array, leader: Array, f: Array, plus: Array, minus: Array) -> Array:
    """`x + pull (leader - x) + f (plus - minus)`, with one `pull` and one `f` for each row."""
    pull, f = materialised((pull, f))
    return materialised(x + pull[:, None] * (leader - x) + f[:, None] * (plus - minus))


def crossover_mask(u: Array, cr: Array, forced: Array) -> Array:
    """Where `u` is below its row's `cr`, and in each row's `forced` column."""
    cr, forced = materialised((cr, forced))
    return (materialised(u) < cr[:, None]) | (jnp.arange(u.shape[1], dtype=jnp.int32) == forced[:, None])


def lehmer_means(values: list[Array], weights: Array) -> tuple[Array, Array]:
    """`sum(w v^2) / sum(w v)` for each v of `values`, and whether that is 0 / 0, which gives 0."""
    weights = weights / jnp.where(weights.max() > 0, weights.max(), 1)
    stacked = jnp.stack(materialised(values))
    sums = product(stacked, weights)
    return product(stacked * stacked, weights) / jnp.where(sums > 0, sums, 1), sums == 0


def true_places(mask: Array) -> tuple[Array, Array]:
    """The indices at which `mask` holds, followed by zeros; and for each of them, its place in that list."""
    places = jnp.cumsum(mask, dtype=jnp.int32) - 1
    return inverse(jnp.where(mask, places, len(mask))), places


def inverse(permutation: Array) -> Array:
    """For each index, where it stands in `permutation`. Entries past the end are ignored."""
    index = jnp.arange(len(permutation), dtype=jnp.int32)
    return jnp.zeros_like(index).at[permutation].max(index, mode="drop", **unsigned_indices())

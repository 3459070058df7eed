"""What the DE algorithms share: mutation, binomial crossover, and the archive of replaced parents."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxeda._jax.branches import computed_if
from jaxeda.core.draws import Draws, below
from jaxeda.core.population import Population
from jaxeda.kernels.differential import crossover_mask, mutants, picked, picked_from_either
from jaxeda.kernels.sampling import linear_index
from jaxeda.kernels.tiles import copy_rows, fill_rows


def trial_points(
    draws: Draws,
    population: Population,
    archive: Population,
    elite_size: Array,
    greed: ArrayLike,
    factors: tuple[Array, Array, Array],
) -> Array:
    """v = x + Fw (pbest - x) + F (r1 - r2), crossed with x. `factors` holds F, Fw and CR for each row."""
    f, fw, cr = factors
    u_pbest, u_r1, u_r2, u_archive, u_forced = draws.uniform("donors", 5).T
    x, own, size = draws.own(population.x), draws.rows, population.size

    pbest = below(u_pbest, population.valid(elite_size))
    r1 = linear_index(u_r1, size, greed, [own])
    r2 = linear_index(u_r2, size, greed, [jnp.minimum(own, r1), jnp.maximum(own, r1)])
    archived = u_archive * (archive.size + size) < archive.size
    second = picked_from_either(archived, archive.x, population.x, below(u_r2, archive.size), r2)
    v = mutants(x, fw, picked(population.x, pbest), f, picked(population.x, r1), second)
    return jnp.where(from_mutant(draws, cr, x.shape[1], u_forced), v, x)


def from_mutant(draws: Draws, cr: Array, dim: int, u_forced: Array | None = None) -> Array:
    """Which coordinates a trial takes from its mutant: each with probability CR, and one that is forced."""
    forced = draws.index("forced", dim) if u_forced is None else below(u_forced, dim)
    return crossover_mask(draws.uniform("crossover", dim), cr, forced)


def realised_rates(draws: Draws, size: Array, cr: Callable[[Draws], Array], dim: int) -> Array:
    """For the first `size` trials, the share of their coordinates that came from the mutant."""

    def shares(start: Array, height: int) -> Array:
        span = draws.span(start, height)
        return from_mutant(span, cr(span), dim).mean(axis=1, dtype=draws.dtype)

    return fill_rows(jnp.zeros(draws.height, draws.dtype), size, shares)


def archive_with(
    archive: Population, points: Population, chosen: Array, limit: Array, draws: Draws
) -> Population:
    """The archive with the `chosen` points. Once it holds `limit`, each overwrites a random entry."""
    arrivals = jnp.cumsum(chosen, dtype=jnp.int32)
    free = archive.size + arrivals - 1
    slot = jnp.where(chosen, jnp.where(free < limit, free, draws.index("overwritten", limit)), -1)
    x, f = copy_rows((archive.x, archive.f), slot, (points.x, points.f), points.size)
    return Population(x, f, jnp.minimum(archive.size + arrivals[-1], limit))


def shrunk_archive(archive: Population, limit: Array, drop_worst: bool, draws: Draws) -> Population:
    """The archive cut to `limit` entries, by dropping its worst or random ones."""

    def cut() -> Population:
        if drop_worst:
            return archive.best(limit)
        # These values only order the entries: an archive that drops at random never reads them.
        lots = draws.span(0, len(archive.f)).uniform("dropped")[:, 0]
        return archive._replace(f=jnp.where(archive.live, lots, jnp.inf)).best(limit)

    return computed_if(archive.size > limit, cut, archive)

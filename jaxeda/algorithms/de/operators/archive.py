"""The archive of replaced parents, which supplies the second donor of some mutations."""

import jax.numpy as jnp
from jax import Array

from jaxeda._jax.branches import computed_if
from jaxeda.core.draws import Draws
from jaxeda.core.population import Population
from jaxeda.kernels.tiles import copy_rows


def added(archive: Population, points: Population, chosen: Array, limit: Array, draws: Draws) -> Population:
    """The archive with the `chosen` points. Once it holds `limit`, each overwrites a random entry."""
    arrivals = jnp.cumsum(chosen, dtype=jnp.int32)
    free = archive.size + arrivals - 1
    slot = jnp.where(chosen, jnp.where(free < limit, free, draws.index("overwritten", limit)), -1)
    x, f = copy_rows((archive.x, archive.f), slot, (points.x, points.f), points.size)
    return Population(x, f, jnp.minimum(archive.size + arrivals[-1], limit))


def shrunk(archive: Population, limit: Array, drop_worst: bool, draws: Draws) -> Population:
    """The archive cut to `limit` entries, by dropping its worst or random ones."""

    def cut() -> Population:
        if drop_worst:
            return archive.best(limit)
        # These values only order the entries: an archive that drops at random never reads them.
        lots = draws.span(0, len(archive.f)).uniform("dropped")[:, 0]
        return archive._replace(f=jnp.where(archive.live, lots, jnp.inf)).best(limit)

    return computed_if(archive.size > limit, cut, archive)

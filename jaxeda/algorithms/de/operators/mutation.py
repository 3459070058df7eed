"""The current-to-pbest mutation, with donors weighted by rank and an archive."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxeda.algorithms.de.operators.crossover import from_mutant
from jaxeda.core.draws import Draws, below
from jaxeda.core.population import Population
from jaxeda.kernels.differential import mutants, picked, picked_from_either
from jaxeda.kernels.sampling import linear_index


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

"""Keeps integers from freezing once a search has shrunk to less than one of their steps.

The idea is that of Hamano et al., "CMA-ES with Margin" (2022): a floor under the chance that a sample leaves
its integer. Here the samples themselves are moved, so that it serves any algorithm.
"""

import jax.numpy as jnp
from jax import Array

from jaxeda.core.draws import Draws
from jaxeda.spaces.kinds import Kinds

# How many integer coordinates of a row are moved, on average.
MOVES = 0.15


def stepped(x: Array, kinds: Kinds, draws: Draws) -> Array:
    """A few integer coordinates go to a neighbouring number, and a few choices to any other."""
    chance = MOVES / int(kinds.integer.sum())
    u = draws.uniform("margin", len(kinds)) / chance
    low, high = kinds.ends(x.dtype)
    number = kinds.numbers(x)
    neighbour = number + jnp.where(((u < 0.5) | (number >= high)) & (number > low), -1, 1)
    other = jnp.minimum(jnp.floor(u * jnp.where(kinds.choice, high, 0)), high - 1)
    moved = jnp.where(kinds.choice, other + (other >= number), neighbour)
    return jnp.where(kinds.integer & (low < high) & (u < 1), kinds.coordinates(moved), x)


def min_std(kinds: Kinds, x: Array) -> Array:
    """The standard deviation that has about the same effect on a Gaussian around x."""
    return kinds.step(x) * min(0.2, 0.2 * (20 / int(kinds.integer.sum())) ** 0.2)

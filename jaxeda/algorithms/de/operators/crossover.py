"""Binomial crossover."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxeda.core.draws import Draws, below
from jaxeda.kernels.differential import crossover_mask
from jaxeda.kernels.tiles import fill_rows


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

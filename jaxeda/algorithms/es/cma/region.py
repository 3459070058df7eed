"""How CMA-ES finds its scale around a start, and keeps it within the box."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.es.cma.update import Distribution
from jaxeda.algorithms.es.mirror import Mirror
from jaxeda.core.population import Population
from jaxeda.core.repair import mirrored_once
from jaxeda.core.stage import Context

# A first generation that is too wide is drawn again, this much narrower.
NARROWING = 5
# The most times that happens: around a point with a value, and around one without.
MAX_NARROWINGS = 25, 6


def is_good_guess(first: Population, context: Context) -> Array | bool:
    """Whether a centre without a radius beats the whole first batch. The search narrows until it does too."""
    return context.region is not None and context.region.radius is None and jnp.argmin(first.f) == 0


def too_wide(run: Distribution, bar: Array, narrowings: Array, ranked: Population, context: Context) -> Array:
    """Whether a first generation has missed its bar, or has hardly any values."""
    missed = (ranked.f[0] > bar) | (ranked.f[run.rates.size // 4] == jnp.inf)
    limit = jnp.where(context.best_f < jnp.inf, *MAX_NARROWINGS)
    return (run.generation == 0) & missed & (narrowings < limit)


def drawn_in(run: Distribution, bar: Array, context: Context) -> Distribution:
    mean = jnp.where(bar < jnp.inf, run.mean, Mirror.of(context).unfolded(context.best_x))
    return run._replace(mean=mean, sigma=run.sigma / NARROWING)


def confined(run: Distribution, share: Array, order: Any, context: Context) -> Distribution:
    """With no std above that share of the box's width. `order` is that of A's columns."""
    if context.region is None:  # Each coordinate's scale is its width.
        return run._replace(sigma=jnp.minimum(run.sigma, share / jnp.sqrt(jnp.diag(run.c).max())))
    max_std, live, std = share * (context.limits[1] - context.limits[0]), run.scale > 0, run.std
    # Sigma stops growing once every coordinate is at its widest.
    excess = jnp.maximum(jnp.where(live, std / jnp.where(live, max_std, 1), jnp.inf).min(), 1)
    excess = jnp.where(live.any(), excess, 1)
    std = std / excess
    scale = run.scale * jnp.where(std > 0, jnp.minimum(std, max_std) / jnp.where(std > 0, std, 1), 1)

    # A mirror image of the search is the same search, but far from the box it would lose precision.
    mean = mirrored_once(run.mean, *Mirror.of(context).ends)
    side = jnp.where(mean == run.mean, 1, -1).astype(mean.dtype)
    c, a = jnp.outer(side, side) * run.c, jnp.outer(side, side[order]) * run.a
    p_sigma, p_c = side[order] * run.p_sigma, side * run.p_c
    return Distribution(run.rates, mean, scale, run.sigma / excess, c, a, p_sigma, p_c, run.generation)

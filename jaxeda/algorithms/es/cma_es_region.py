"""How CMA-ES finds and keeps its scale when a run has a region: a start, a wide box or kinds of variable.

Its mean is then in the units of x, and its steps are multiplied by a `scale` for each coordinate.
"""

from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.coordinates import frame
from jaxeda.core.population import Population
from jaxeda.core.repair import mirrored_once
from jaxeda.core.stage import Context
from jaxeda.kernels.branches import select
from jaxeda.spaces.region import Region, narrowed

if TYPE_CHECKING:
    from jaxeda.algorithms.es.cma_es import Search

# A first generation that is too wide is drawn again, this much narrower.
NARROWING = 5
# The most times that happens: around a point with a value, and around one without.
MAX_NARROWINGS = 25, 6


def first_start(
    first: Population, region: Region, context: Context, trusts_values: bool
) -> tuple[Array, ...]:
    """The mean, the scale, and the value that the first generation has to reach.

    A centre that beats the whole first batch is a good guess. The search then narrows until it does as well.
    """
    best = jnp.argmin(first.f)
    guessed = (best == 0) & (region.radius is None)
    scale = jnp.where(guessed, region.unit, region.upper - region.lower)
    return (
        frame.unfolded(first.x[best], context),
        scale,
        jnp.where(guessed & trusts_values, first.f[0], jnp.inf),
    )


def later_start(place: Array, region: Region, context: Context) -> tuple[Array, ...]:
    """The same for a restart, at a `place` in the unit cube.

    In a very wide box it keeps to a few times the size of the best point. While no point has had a value, it
    tries any scale up to the box's.
    """
    width = region.upper - region.lower
    if region.radius is None:
        width = narrowed(width, 4 * jnp.maximum(jnp.abs(context.best_x), jnp.abs(region.centre)))
    lost = context.best_f == jnp.inf
    growth = 1000 ** context.draws.span(0, 1).uniform("growth")[0, 0]
    width = jnp.minimum(jnp.where(lost, growth * (region.upper - region.lower), width), _width(context))
    low = jnp.maximum(jnp.minimum(region.centre - width / 2, context.limits[1] - width), context.limits[0])
    return low + width * place, width, jnp.full_like(context.best_f, jnp.inf)


def too_wide(search: "Search", ranked: Population, context: Context) -> Array:
    """Whether a first generation has missed its bar, or has hardly any values."""
    missed = (ranked.f[0] > search.bar) | (ranked.f[search.rates.size // 4] == jnp.inf)
    return (
        (search.generation == 0)
        & missed
        & (search.idle < jnp.where(context.best_f < jnp.inf, *MAX_NARROWINGS))
    )


def drawn_in(search: "Search", context: Context) -> "Search":
    mean = select(search.bar < jnp.inf, search.mean, frame.unfolded(context.best_x, context))
    return search._replace(mean=mean, sigma=search.sigma / NARROWING, idle=search.idle + 1)


def spreads(search: "Search") -> Array:
    return search.sigma * jnp.sqrt(jnp.diag(search.c)) * search.scale


def kept_in_range(search: "Search", widest: Array | float, order: Any, context: Context) -> "Search":
    """With its mean in the box, and spreads of at most `widest` of it. `order` is that of A's columns."""
    most = widest * _width(context)
    live, spread = search.scale > 0, spreads(search)
    # Sigma stops growing once every coordinate is at its widest.
    excess = jnp.maximum(jnp.where(live, spread / jnp.where(live, most, 1), jnp.inf).min(), 1)
    excess = jnp.where(live.any(), excess, 1)
    spread = spread / excess
    kept = jnp.minimum(spread, most)
    scale = search.scale * jnp.where(spread > 0, kept / jnp.where(spread > 0, spread, 1), 1)

    # A mirror image of the search is the same search, but far from the box it would lose precision.
    mean = mirrored_once(search.mean, *frame.mirrors(context))
    side = jnp.where(mean == search.mean, 1, -1).astype(mean.dtype)
    return search._replace(
        mean=mean,
        sigma=search.sigma / excess,
        scale=scale,
        c=jnp.outer(side, side) * search.c,
        a=jnp.outer(side, side[order]) * search.a,
        p_sigma=side[order] * search.p_sigma,
        p_c=side * search.p_c,
    )


def has_room(search: "Search", context: Context) -> Array:
    """Whether some real coordinate's spread is above the rounding of its mean, or all are whole."""
    info = jnp.finfo(search.mean.dtype)
    room = spreads(search) > 20 * info.eps * jnp.abs(search.mean) + info.tiny**0.5
    if context.least_spread is not None:
        real = (context.least_spread == 0) & (search.scale > 0)
        room = (room & real) | ~real.any()
    return room.any() & jnp.isfinite(spreads(search)).all()


def _width(context: Context) -> Array:
    return context.limits[1] - context.limits[0]

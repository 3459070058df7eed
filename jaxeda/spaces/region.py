"""Where a run begins, and on what scale, when the box does not say so."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.spaces.limits import MAX_BOUND, WIDE


class Region(NamedTuple):
    """A finite part of the box, which holds the first points. The search may leave it."""

    centre: Array
    lower: Array
    upper: Array
    radius: Array | None
    """None unless the user gave one."""

    @property
    def unit(self) -> Array:
        """Each coordinate's scale. A very wide box says less about it than the size of the start does."""
        width = self.upper - self.lower
        return width if self.radius is not None else narrowed(width, self.centre)


def narrowed(width: Array, size: Array) -> Array:
    return jnp.where(width > WIDE, jnp.minimum(width, 2 * jnp.maximum(jnp.abs(size), 1)), width)


def default_start(low: Any, high: Any, xp: Any) -> Any:
    """The middle of an ordinary range. In a wide one it is 0, or else a little inside the nearer bound."""
    nearest = xp.clip(0, low, high)
    room = xp.minimum(xp.maximum(xp.abs(nearest), 1), (high - low) / 2)
    inside = nearest + xp.where(low >= 0, room, 0) - xp.where(high <= 0, room, 0)
    return xp.where(high - low > WIDE, inside, low + (high - low) / 2)


def region_around(centre: Array, radius: Array | None, low: Array, high: Array) -> Region:
    """Without a radius it is the box, and where that is open it reaches as far as the centre is from 0."""
    if radius is None:
        largest = MAX_BOUND[centre.dtype.name] * (1 - 1e-6)
        is_open = (low <= -largest) | (high >= largest)
        reach = jnp.where(is_open, jnp.maximum(jnp.abs(centre), 1), jnp.inf)
    else:
        reach = jnp.maximum(radius, 16 * jnp.finfo(centre.dtype).eps * jnp.abs(centre))
    return Region(centre, jnp.maximum(centre - reach, low), jnp.minimum(centre + reach, high), radius)

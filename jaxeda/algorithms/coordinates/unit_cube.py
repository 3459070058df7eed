"""The box as the unit cube, for searches that should not depend on each coordinate's units."""

import jax.numpy as jnp
from jax import Array

from jaxeda.core.stage import Context
from jaxeda.kernels.trig import off_integer

# The share of the width over which `folded` rounds each corner.
MARGIN = 0.03


def from_box(x: Array, context: Context) -> Array:
    width = context.upper - context.lower
    return (x - context.lower) / jnp.where(width > 0, width, 1)


def to_box(u: Array, context: Context) -> Array:
    return context.lower + (context.upper - context.lower) * u


def folded(y: Array) -> Array:
    """Maps all of space into the cube by mirroring, and is the identity away from the bounds.

    It meets each bound with slope 0, so an optimum on a bound becomes a smooth minimum.
    """
    period = 2 + 4 * MARGIN
    outside = (y < -MARGIN) | (y > 1 + MARGIN)
    y = jnp.where(outside, period * jnp.abs(off_integer((y + MARGIN) / period)) - MARGIN, y)
    near_lower, near_upper = (y + MARGIN) ** 2 / (4 * MARGIN), 1 - (1 + MARGIN - y) ** 2 / (4 * MARGIN)
    return jnp.where(y < MARGIN, near_lower, jnp.where(y > 1 - MARGIN, near_upper, y))


def unfolded(u: Array) -> Array:
    """A point that `folded` maps to u."""
    near_lower = 2 * jnp.sqrt(MARGIN * jnp.maximum(u, 0)) - MARGIN
    near_upper = 1 + MARGIN - 2 * jnp.sqrt(MARGIN * jnp.maximum(1 - u, 0))
    return jnp.where(u < MARGIN, near_lower, jnp.where(u > 1 - MARGIN, near_upper, u))

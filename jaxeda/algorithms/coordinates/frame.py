"""The coordinates that a local search works in, so that it does not depend on each one's units.

An ordinary box is the unit cube. With a region the origin stays where it is, because a point's precision
would else be that of the box's width.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.algorithms.coordinates import unit_cube
from jaxeda.core.repair import mirrored
from jaxeda.core.stage import Context

# Differences are taken on the scale of x, but of no less than its unit or this.
SMALLEST_SIZE = 10.0


class Frame:
    """The coordinates `axes` of a point, in units. The others stay as in the best point."""

    def __init__(self, context: Context, axes: np.ndarray | None = None) -> None:
        self.context, self.axes = context, axes
        self.low: Any = 0
        self.high: Any = 1
        if context.region is not None:
            unit = self._own(context.region.unit)
            self.unit = jnp.where(unit > 0, unit, 1)
            self.low, self.high = (
                self.of(jnp.broadcast_to(side, context.best_x.shape)) for side in context.limits
            )

    def _own(self, x: Array) -> Array:
        return x if self.axes is None else x[..., self.axes]

    def of(self, x: Array) -> Array:
        return (
            unit_cube.from_box(x, self.context) if self.context.region is None else self._own(x) / self.unit
        )

    def point(self, u: Array) -> Array:
        if self.context.region is None:
            return unit_cube.to_box(u, self.context)
        if self.axes is None:
            return u * self.unit
        others = jnp.broadcast_to(self.context.best_x, u.shape[:-1] + self.context.best_x.shape)
        return others.at[..., self.axes].set(u * self.unit)

    def inward(self, u: Array) -> Array:
        """The size that each coordinate's rounding is relative to, signed away from the nearer bound."""
        if self.context.region is None:
            return jnp.where(u < 0.5, 1, -1)
        size = jnp.maximum(jnp.abs(u), jnp.minimum(SMALLEST_SIZE / self.unit, 1))
        return jnp.where(u - self.low < self.high - u, size, -size)

    def longest_step(self, u: Array) -> Any:
        return 1 if self.context.region is None else jnp.maximum(jnp.abs(u).max(), 1)


def _corners(context: Context) -> list[Array]:
    """The lengths over which each bound is rounded. Whole numbers need none."""
    width = context.upper - context.lower
    if context.least_spread is not None:
        width = jnp.where(context.least_spread > 0, 0, width)
    return [unit_cube.MARGIN * jnp.minimum(width, jnp.maximum(jnp.abs(side), 1)) for side in context.limits]


def mirrors(context: Context) -> tuple[Array, Array]:
    """Where `folded` turns back, if there is a region."""
    (low, high), (below, above) = context.limits, _corners(context)
    return low - below, high + above


def folded(y: Array, context: Context) -> Array:
    """Maps all of space into the box, as `unit_cube.folded` does. With a region, y is in the units of x."""
    if context.region is None:
        return unit_cube.to_box(unit_cube.folded(y), context)
    (low, high), (below, above), (first, last) = context.limits, _corners(context), mirrors(context)
    y = mirrored(y, first, last)

    def rounded(distance: Array, corner: Array) -> Array:
        share = jnp.minimum(distance, 2 * corner) / jnp.where(corner > 0, 2 * corner, 1)
        return corner * share**2

    y_or_top = jnp.where(y > high - above, high - rounded(last - y, above), y)
    return jnp.where(y < low + below, low + rounded(y - first, below), y_or_top)


def unfolded(x: Array, context: Context) -> Array:
    """A point that `folded` maps to x."""
    if context.region is None:
        return unit_cube.unfolded(unit_cube.from_box(x, context))
    (low, high), (below, above), (first, last) = context.limits, _corners(context), mirrors(context)

    def distance(inside: Array, corner: Array) -> Array:
        return 2 * jnp.sqrt(corner * jnp.clip(inside, 0, corner))

    x_or_top = jnp.where(x > high - above, last - distance(high - x, above), x)
    return jnp.where(x < low + below, first + distance(x - low, below), x_or_top)

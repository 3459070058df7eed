"""The box's bounds as mirrors, for a search that samples all of space."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.core.repair import mirrored
from jaxeda.core.stage import Context

# The share of the width over which a corner is rounded.
CORNER = 0.03
# As a share of the box's width. A wider search only meets its own mirror images.
MAX_STD = 1 / 3


class Mirror(NamedTuple):
    """Folds all of space into the box, and is the identity away from the bounds.

    It meets each bound with slope 0, so an optimum on a bound becomes a smooth minimum.
    """

    lower: Array
    upper: Array
    below: Array
    above: Array
    """The lengths over which each bound is rounded."""

    @classmethod
    def of(cls, context: Context, near_zero: bool = False) -> "Mirror":
        """With a region, or if the answer may be `near_zero`, a corner is small beside its bound too."""
        width = context.upper - context.lower
        if context.min_std is not None:
            width = jnp.where(context.min_std > 0, 0, width)  # Integers need no corners.
        lengths = [width, width]
        if near_zero or context.region is not None:
            lengths = [jnp.minimum(width, jnp.maximum(jnp.abs(side), 1)) for side in context.limits]
        return cls(*context.limits, CORNER * lengths[0], CORNER * lengths[1])

    @property
    def ends(self) -> tuple[Array, Array]:
        """Where `folded` turns back."""
        return self.lower - self.below, self.upper + self.above

    def folded(self, y: Array) -> Array:
        def rounded(distance: Array, corner: Array) -> Array:
            share = jnp.minimum(distance, 2 * corner) / jnp.where(corner > 0, 2 * corner, 1)
            return corner * share**2

        (lower, upper, below, above), (first, last) = self, self.ends
        y = mirrored(y, first, last)
        y_or_top = jnp.where(y > upper - above, upper - rounded(last - y, above), y)
        return jnp.where(y < lower + below, lower + rounded(y - first, below), y_or_top)

    def unfolded(self, x: Array) -> Array:
        """A point that `folded` maps to x."""

        def distance(inside: Array, corner: Array) -> Array:
            return 2 * jnp.sqrt(corner * jnp.clip(inside, 0, corner))

        (lower, upper, below, above), (first, last) = self, self.ends
        x_or_top = jnp.where(x > upper - above, last - distance(upper - x, above), x)
        return jnp.where(x < lower + below, first + distance(x - lower, below), x_or_top)

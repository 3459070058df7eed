"""Points with their values, padded to a fixed number of rows."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxeda.errors import InputError
from jaxeda.kernels.selection import ranking
from jaxeda.kernels.tiles import fill_rows, overlaid, pushed_rows, refill_rows, rows_of, take


class Population(NamedTuple):
    """The first `size` rows of `x` and `f` count. Padding, and a value that was NaN, have f = +inf."""

    x: Array
    """The points, as flat rows. Those of a batch have been repaired."""
    f: Array
    """Their values."""
    size: Array
    """How many of the first rows count."""

    @property
    def live(self) -> Array:
        """Which rows count."""
        return jnp.arange(len(self.f)) < self.size

    def valid(self, count: ArrayLike) -> Array:
        """How many of the first `count` points of a sorted population may enter a model."""
        return jnp.minimum(jnp.sum(self.f < jnp.inf, dtype=jnp.int32), count)

    def head(self, capacity: int) -> "Population":
        """The first `capacity` rows."""
        return Population(self.x[:capacity], self.f[:capacity], jnp.minimum(self.size, capacity))

    def first(self, size: ArrayLike) -> "Population":
        """The first `size` points, in arrays of the same shape."""
        size = jnp.minimum(self.size, size)
        return Population(self.x, jnp.where(jnp.arange(len(self.f)) < size, self.f, jnp.inf), size)

    def best(self, size: ArrayLike | None = None) -> "Population":
        """The best `size` points (by default all), sorted. Ties keep their order."""
        return _sorted(self.f, self.size, partial(take, self.x), self.size if size is None else size, self)

    def best_with(
        self, other: "Population", size: ArrayLike, replacing: "Population | None" = None
    ) -> "Population":
        """The best `size` of these points and the other's, sorted. Ties go to these.

        They take the shape and the memory of the population that they are `replacing`, by default this one.
        """
        f = overlaid(jnp.concatenate([self.f, jnp.full_like(other.f, jnp.inf)]), self.size, other.f)

        def points(i: Array) -> Array:
            return jnp.where((i < self.size)[:, None], take(self.x, i), take(other.x, i - self.size))

        fill = refill_rows if replacing is None else fill_rows
        return _sorted(f, self.size + other.size, points, size, replacing or self, fill)

    def best_of_pairs(self, other: "Population", size: ArrayLike) -> "Population":
        """The best `size`, sorted, of each row's better point. Ties go to the other's."""
        replaced = other.live & (other.f <= self.f)

        def points(i: Array) -> Array:
            return jnp.where(take(replaced, i)[:, None], take(other.x, i), take(self.x, i))

        return _sorted(jnp.where(replaced, other.f, self.f), self.size, points, size, self)

    def appended(self, other: "Population") -> "Population":
        """These points followed by the other's, whose rows must fit."""
        x = overlaid(self.x, self.size, other.x)
        f = overlaid(self.f, self.size, other.f)
        return Population(x, f, self.size + other.size)

    def stacked(self, other: "Population") -> "Population":
        """All of these rows, padding included, followed by the other's."""
        x, f = jnp.concatenate([self.x, other.x]), jnp.concatenate([self.f, other.f])
        return Population(x, f, len(self.f) + other.size)

    def pushed(self, other: "Population") -> "Population":
        """All the other's rows followed by these, in as many rows as these have. The last ones drop out."""
        rows = len(self.f)
        size = jnp.minimum(len(other.f) + jnp.minimum(self.size, max(rows - len(other.f), 0)), rows)
        return Population(pushed_rows(self.x, other.x), pushed_rows(self.f, other.f), size)

    def emptied(self, capacity: int) -> "Population":
        """No points, in `capacity` rows."""
        x = jnp.zeros((capacity, self.x.shape[1]), self.x.dtype)
        return Population(x, jnp.full(capacity, jnp.inf, self.f.dtype), jnp.int32(0))


def _sorted(
    f: Array,
    count: Array,
    points: Callable[[Array], Array],
    size: ArrayLike,
    like: Population,
    fill: Callable[..., Array] = refill_rows,
) -> Population:
    """The best `size` of the first `count` values, with their `points(indices)`."""
    size = jnp.minimum(count, size)
    order = ranking(f, count)[: len(like.f)]
    if len(order) < len(like.f):  # A narrow batch has fewer candidates than there are places.
        order = jnp.pad(order, (0, len(like.f) - len(order)))
    x = fill(like.x, size, lambda *tile: points(rows_of(order, *tile)))
    return Population(x, take(f, order), size).first(size)


def round_down(x: ArrayLike) -> Array:
    """floor(x) as int32, where a product such as 0.35 * 180 that is whole on paper counts as whole."""
    x = jnp.asarray(x)
    return jnp.floor(x * (1 + 4 * jnp.finfo(x.dtype).eps)).astype(jnp.int32)


def round_up(x: ArrayLike) -> Array:
    """ceil(x) as int32, with the same allowance."""
    x = jnp.asarray(x)
    return jnp.ceil(x * (1 - 4 * jnp.finfo(x.dtype).eps)).astype(jnp.int32)


def rounded(x: ArrayLike) -> Array:
    """The nearest int32, halves upwards."""
    return round_down(jnp.asarray(x) + 0.5)


def linear_size(first: int, last: int, t: Array) -> Array:
    """A population size that goes linearly from `first` to `last` as t goes from 0 to 1."""
    return rounded(first + (last - first) * t)


def floored_size(first: int, last: int, t: Array) -> Array:
    """`linear_size`, rounded down."""
    return round_down(first + (last - first) * t)


def check_sizes(first: int, last: int) -> None:
    """Refuses a final size above the first."""
    if last > first:
        raise InputError(f"final_population_size must be at most population_size, {first}")

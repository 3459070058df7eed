"""A global search along each coordinate, for functions that are sums of one term a coordinate.

It is a phase of `auto`. The search on a line follows Baudiš and Pošík, "Global Line Search Algorithm
Hybridized with Quadratic Interpolation and Its Extension to Separable Functions" (2015).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeda._jax.branches import select
from jaxeda.algorithms.local.local_search import LocalSearch
from jaxeda.core.algorithm import first_with_centre
from jaxeda.core.draws import Draws
from jaxeda.core.population import Population
from jaxeda.core.stage import Context, Proposal, Stage

MAX_POINTS = 200
# A parabola creeps where one of its two intervals is this many times the other.
LOPSIDED = 10


class CoordinateSearchModel(NamedTuple):
    base: Array
    base_f: Array
    lines: Array
    """A column for each coordinate: its sorted places, from 0 to 1 along its line, and their values less
    `base_f`."""
    rounds: Array
    """The batches so far. Each has given every line one more point."""
    last_gain: Array
    """The round in which a line last found a lower value."""
    next: Array
    over: Array


class CoordinateSearch(LocalSearch):
    """Searches the D lines through a base point side by side, with one point on each in a batch.

    The first batch also changes all coordinates at once, and so shows whether the changes add up. If not,
    the search ends at a cost of D + 1. Otherwise every third batch joins the best places of all lines.
    """

    @property
    def capacity(self) -> int:
        return max(self.population_size, 1 + self.dim)

    @property
    def stages(self) -> list[Stage]:
        return [Stage(self.vary, self.insert)]

    @property
    def max_asks(self) -> int:
        return self.budget // self.dim + 3

    def finished(self, model: CoordinateSearchModel) -> Array:
        return model.over

    def first_batch(self, context: Context) -> Proposal:
        return first_with_centre(self.population_size, context)

    def start(self, first: Population, context: Context) -> CoordinateSearchModel:
        x, f, zero = context.best_x, context.best_f, jnp.int32(0)
        width = context.upper - context.lower
        places = jnp.broadcast_to(
            (x - context.lower) / jnp.where(width > 0, width, 1), (MAX_POINTS, self.dim)
        )
        lines = jnp.stack([places, jnp.zeros_like(places)])
        anywhere = context.draws.span(0, 1).uniform("place", self.dim)[0]
        return CoordinateSearchModel(x, f, lines, zero, zero, anywhere, ~jnp.isfinite(f))

    def vary(self, model: CoordinateSearchModel, context: Context) -> Proposal:
        places, values = model.lines
        together = jnp.where(model.rounds == 0, model.next, _at(_least(values), places))

        def draw(draws: Draws) -> Array:
            rows = draws.rows[:, None]
            one = jnp.where(rows == jnp.arange(self.dim), _along(model.next, context), model.base)
            return jnp.where(rows == self.dim, _along(together, context), one)

        due = (model.rounds % 3 == 0) & (model.last_gain + 3 >= model.rounds)
        return Proposal(self.dim + due, draw, repair="clip", exact=True)

    def insert(
        self, model: CoordinateSearchModel, batch: Population, context: Context
    ) -> CoordinateSearchModel:
        n, (places, values) = self.dim, model.lines
        known = jnp.isfinite(batch.f[: n + 1]) & jnp.isfinite(model.base_f)
        halves = jnp.where(known, batch.f[: n + 1], 0) / 2, jnp.where(known, model.base_f, 0) / 2
        changes = halves[0] - halves[1]  # Halved, so that they cannot overflow.
        rounding = (100 * jnp.finfo(changes.dtype).eps * (jnp.abs(changes) + jnp.abs(halves[1]))).sum()
        adds_up = known.all() & changes.any() & (jnp.abs(changes[:n].sum() - changes[n]) <= rounding)

        # The rows beyond a line's last point repeat it.
        row, rounds = np.arange(MAX_POINTS)[:, None], model.rounds + 1
        place = ((places < model.next) & (row < rounds)).sum(axis=0)
        new = jnp.stack([model.next, jnp.where(known[:n], changes[:n], values.max(axis=0))])[:, None]
        moved_on = jnp.where(place == rounds, new, jnp.roll(model.lines, 1, axis=1))
        lines = jnp.where(row < place, model.lines, jnp.where(row == place, new, moved_on))

        last_gain = jnp.where((new[1, 0] < values.min(axis=0)).any(), rounds, model.last_gain)
        # The answer may lie outside a region, so there the search gives way sooner.
        idle = rounds > 3 * last_gain + (15 if context.region is None else 3)
        over = model.over | ((rounds == 1) & ~adds_up) | idle | (rounds + 1 >= MAX_POINTS)
        following = jnp.where(rounds < 3, rounds - 1, self.promising(lines, rounds, context))
        return select(
            batch.size < n,
            model,
            model._replace(lines=lines, rounds=rounds, last_gain=last_gain, next=following, over=over),
        )

    def promising(self, lines: Array, rounds: Array, context: Context) -> Array:
        """On each line: the minimum of a parabola that promises a new best, or else the easiest interval."""
        u, f = lines
        eps, above = jnp.finfo(u.dtype).eps, f / 2 - f.min(axis=0) / 2
        f = above / jnp.where(above.any(axis=0), above.max(axis=0), 1)
        gaps = u[1:] - u[:-1]
        is_open = gaps > 4 * eps
        if self.bounds.layout.has_integers:
            kinds = self.bounds.layout.kinds
            numbers = kinds.numbers(_along(u, context))
            is_open &= ~kinds.integer | (numbers[1:] - numbers[:-1] > 1)

        # The curvature that a parabola through an interval's ends would need to reach just below the best.
        heights = jnp.sqrt(f + jnp.where(rounds % 2 == 0, 1e-8, 1e-3))
        widths = jnp.where(is_open, gaps, 1)
        easiest = _least(jnp.where(is_open, (heights[1:] + heights[:-1]) / widths, jnp.inf))
        halfway = _at(easiest, u) + _at(easiest, gaps) / 2

        widths = jnp.maximum(gaps, eps)
        slopes, left, right = (f[1:] - f[:-1]) / widths, widths[:-1], widths[1:]
        dips = (slopes[:-1] < 0) & (slopes[1:] >= 0) & (right > eps) & (is_open[:-1] | is_open[1:])
        curvature = jnp.where(dips, (slopes[1:] - slopes[:-1]) / (left + right), 1)
        slope = slopes[:-1] + curvature * left
        shift = -slope / (2 * curvature)
        lowest = jnp.where(dips, f[1:-1] + slope * shift / 2, 0)
        dip = _least(lowest)
        middle, shift, left, right, lowest = (_at(dip, of) for of in (u[1:-1], shift, left, right, lowest))

        creeps = (jnp.maximum(left, right) > LOPSIDED * jnp.minimum(left, right)) & (rounds % 2 == 1)
        shift = jnp.where(creeps, jnp.sign(right - left) * jnp.sqrt(left * right), shift)
        return jnp.where((lowest < -10 * eps) & (rounds % 10 > 0), middle + shift, halfway)


def _along(places: Array, context: Context) -> Array:
    """The coordinates at these places. Each line runs from `lower` to `upper`."""
    return context.lower + (context.upper - context.lower) * places


def _least(table: Array) -> Array:
    """The row of each column's least entry."""
    return lax.argmin(table, 0, jnp.int32)


def _at(rows: Array, table: Array) -> Array:
    """One entry of each column."""
    return jnp.where(np.arange(table.shape[-2])[:, None] == rows, table, 0).sum(axis=-2)

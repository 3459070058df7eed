"""What the evolution strategies for many dimensions share: a mean, a spread, and one batch a generation."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.algorithms.shared import frame
from jaxeda.core.diagnostics import root_mean_square
from jaxeda.core.draws import Draws
from jaxeda.core.optimizer import Optimizer
from jaxeda.core.population import Population
from jaxeda.core.repair import uniform_points
from jaxeda.core.settings import choice, real
from jaxeda.core.stage import Context, Proposal, Stage
from jaxeda.kernels.branches import select
from jaxeda.kernels.selection import ranking
from jaxeda.kernels.tiles import take
from jaxeda.kernels.wide import some_rows, weighted_sums
from jaxeda.spaces.bounds import MAX_DIM
from jaxeda.spaces.layout import ALL_OPEN
from jaxeda.spaces.region import Region

# As a share of the box's width. A wider search only meets its own mirror images.
WIDEST_SPREAD = 1 / 3
# How much the spread grows after a generation whose values were all equal, which says nothing else.
WIDENING = 0.2


class Strategy(Optimizer):
    """An optimiser that samples mean + spread * step from its first generation on, in the box's own units.

    The first mean is x0, or else a uniform point, and is the first row evaluated. `sigma` is the first
    standard deviation as a share of the box's width, where `init` is given no radius. A subclass gives
    `fresh`, `spread`, `steps` and `updated`, for a model with a field `mean`.
    """

    repair: str = choice("reflect", ["reflect"])
    sigma: float = real(0.2, 1e-12, 1.0)

    largest_dim: ClassVar[int] = MAX_DIM
    begins_with_model: ClassVar[bool] = True

    def fresh(self, mean: Array, now: Context) -> Any:
        """The model before any generation."""
        raise NotImplementedError

    def spread(self, model: Any, now: Context) -> Array:
        """Each coordinate's standard deviation."""
        raise NotImplementedError

    def steps(self, model: Any, now: Context) -> Callable[[Draws], Array]:
        """The rows' steps from the mean, in units of the spread."""
        raise NotImplementedError

    def updated(self, model: Any, batch: Population, now: Context) -> Any:
        """The model after a whole generation."""
        raise NotImplementedError

    @classmethod
    def default_population(cls, dim: int) -> int:
        return 4 + math.floor(3 * math.log(dim))

    @classmethod
    def population_for_budget(cls, dim: int, budget: int) -> int:
        size = cls.default_population(dim)
        return size if budget >= 10_000 * dim else min(size, max(budget // 60 * 2, 30))

    @property
    def stages(self) -> list[Stage]:
        return [Stage(self.sample, self.learn)]

    def model_at_init(self, now: Context) -> Any:
        return self.fresh(self.unfolded(first_point(now), now), now)

    def first_batch(self, now: Context) -> Proposal:
        return self.sample(self.model_at_init(now), now)

    def start(self, first: Population, now: Context) -> Any:
        return self.learn(self.fresh(self.unfolded(first.x[0], now), now), first, now)

    def sample(self, model: Any, now: Context) -> Proposal:
        steps, spread, first = self.steps(model, now), self.spread(model, now), first_point(now)

        def draw(draws: Draws) -> Array:
            return jnp.where(
                is_first_point(draws, now.evaluations),
                first,
                self.folded(model.mean + spread * steps(draws), now),
            )

        return Proposal(self.population_size, draw, repair="clip", exact=True)

    def learn(self, model: Any, batch: Population, now: Context) -> Any:
        missing = self.population_size - len(batch.f)
        batch = batch._replace(f=jnp.pad(batch.f, (0, missing), constant_values=jnp.inf))
        # The few points of a batch that the budget has cut would move the mean almost at random.
        return select(batch.size == self.population_size, self.updated(model, batch, now), model)

    def centre(self, model: Any, now: Context) -> Array:
        return self.folded(model.mean, now)

    def folded(self, y: Array, now: Context) -> Array:
        """A sample as a point of the box: mirrored at the bounds, so that an optimum on one is smooth."""
        return y if self.bounds.layout.extent == ALL_OPEN else frame.folded(y, _in_own_units(now))

    def unfolded(self, x: Array, now: Context) -> Array:
        return x if self.bounds.layout.extent == ALL_OPEN else frame.unfolded(x, _in_own_units(now))

    def adapted_values(self, model: Any, now: Context) -> dict[str, Any]:
        spread = self.spread(model, now)
        return {
            "axis_lengths": spread,
            "spread": root_mean_square(spread),
            "population_size": self.population_size,
        }

    def generations(self, now: Context) -> Array:
        """How many have been evaluated."""
        return now.evaluations // self.population_size

    def first_spread(self, now: Context) -> Array:
        if now.region is None:
            return self.sigma * (now.upper - now.lower)
        if now.region.radius is None:
            return self.sigma * now.region.unit
        return jnp.minimum(now.region.radius, (now.upper - now.lower) / 2)

    def widest_spread(self, now: Context) -> Array:
        lower, upper = now.limits
        return jnp.maximum(WIDEST_SPREAD * (upper - lower), self.first_spread(now))

    def held(self, spread: Array, now: Context) -> Array:
        """A spread no wider than the box, and for whole numbers wide enough to reach the next."""
        spread = jnp.minimum(spread, self.widest_spread(now))
        return spread if now.least_spread is None else jnp.maximum(spread, now.least_spread)

    def step_size(self, sigma: Array, change: Array, batch: Population, now: Context) -> Array:
        """sigma exp(change), for a multiple of the first spread. It stops where `held` would cut it."""
        most = jnp.finfo(sigma.dtype).max ** 0.5
        if self.bounds.layout.extent != ALL_OPEN:
            first = self.first_spread(now)
            most = jnp.minimum(jnp.where(first > 0, self.widest_spread(now) / first, 1).max(), most)
        change = jnp.where(has_a_value(now), change + WIDENING * is_flat(batch), WIDENING)
        return jnp.clip(sigma * jnp.exp(jnp.minimum(change, 1)), jnp.finfo(sigma.dtype).tiny, most)


def _in_own_units(now: Context) -> Context:
    return now if now.region else now._replace(region=Region(now.best_x, now.lower, now.upper, None))


def first_point(now: Context) -> Array:
    """The start, or the best point of an earlier leg, or else a uniform point."""
    if now.region is not None:
        return now.best_x
    anywhere = uniform_points(now.draws.span(0, 1), now.lower, now.upper)[0]
    return jnp.where(now.best_f < jnp.inf, now.best_x, anywhere)


def is_first_point(draws: Draws, evaluated: Array) -> Array:
    return (draws.rows[:, None] == 0) & (evaluated == 0)


def normal_rows(draws: Draws, count: int, dim: int) -> Array:
    """These rows' vectors z, of the `count` that a generation has."""
    return some_rows(lambda rows: draws.at(rows).normal("z", dim), draws.rows, count, dim)


def has_a_value(now: Context) -> Array:
    """Until some point has one, the mean stands still, which the usual rules would take for convergence."""
    return now.best_f < jnp.inf


def is_flat(batch: Population) -> Array:
    return (batch.f == batch.f[0]).all() & (batch.f[0] < jnp.inf)


def log_weights(size: int) -> np.ndarray:
    """The weights of the better half of a population. They sum to 1."""
    raw = math.log(size // 2 + 0.5) - np.log(np.arange(1, size // 2 + 1))
    return raw / raw.sum()


def effective_size(size: int) -> float:
    """How many equally weighted points the weights are worth: mu_eff."""
    return float(1 / np.sum(log_weights(size) ** 2))


def recombined(model: Any, batch: Population, now: Context, *terms: Callable[[Array], Array]) -> list[Array]:
    """For each term, the weighted sum of term(z) over the normal vectors z of the better half.

    They are drawn again, and not read from the points, which have been rounded and mirrored at the bounds.
    A point without a value has no weight.
    """
    size, dim = len(batch.f), len(model.mean)
    best = ranking(batch.f, batch.size)[: size // 2]
    weights = jnp.where(take(batch.f, best) < jnp.inf, log_weights(size).astype(batch.f.dtype), 0)

    def of_ranks(ranks: Array) -> list[Array]:
        draws = now.draws.at(take(best, ranks))
        z = jnp.where(is_first_point(draws, now.evaluations - batch.size), 0, normal_rows(draws, size, dim))
        return [term(z) for term in terms]

    return weighted_sums(of_ranks, jax.tree.map(lambda _: weights, list(terms)), size // 2, dim)

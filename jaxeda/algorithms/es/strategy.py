"""What the evolution strategies for many dimensions share: a mean, a std, and one batch a generation."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda._jax.branches import select
from jaxeda.algorithms.es.cma import update
from jaxeda.algorithms.es.mirror import MAX_STD, Mirror
from jaxeda.core.algorithm import SingleStage
from jaxeda.core.diagnostics import root_mean_square
from jaxeda.core.draws import Draws
from jaxeda.core.optimizer import Optimizer
from jaxeda.core.population import Population
from jaxeda.core.repair import uniform_points
from jaxeda.core.settings import choice, real
from jaxeda.core.stage import Context, Proposal, Stage
from jaxeda.kernels.selection import ranking
from jaxeda.kernels.tiles import take
from jaxeda.kernels.wide import some_rows, weighted_sums
from jaxeda.spaces.bounds import MAX_DIM
from jaxeda.spaces.layout import ALL_OPEN

# How much the std grows after a generation whose values were all equal, which says nothing else.
WIDENING = 0.2


class Strategy(SingleStage, Optimizer):
    """An optimiser that samples mean + std * step from its first generation on.

    The first mean is x0, or else a uniform point, and is the first row evaluated. `sigma` is the first
    standard deviation as a share of the box's width, where `init` is given no radius. A subclass gives
    `fresh`, `std`, `steps` and `updated`, for a model with a field `mean`.
    """

    repair: str = choice("reflect", ["reflect"])
    sigma: float = real(0.2, 1e-12, 1.0)

    largest_dim: ClassVar[int] = MAX_DIM

    def fresh(self, mean: Array, context: Context) -> Any:
        """The model before any generation."""
        raise NotImplementedError

    def std(self, model: Any, context: Context) -> Array:
        """Each coordinate's standard deviation."""
        raise NotImplementedError

    def steps(self, model: Any, context: Context) -> Callable[[Draws], Array]:
        """The rows' steps from the mean, in units of the std."""
        raise NotImplementedError

    def updated(self, model: Any, batch: Population, context: Context) -> Any:
        """The model after a whole generation."""
        raise NotImplementedError

    @classmethod
    def default_population(cls, dim: int) -> int:
        return update.default_population(dim)

    @classmethod
    def population_for_budget(cls, dim: int, budget: int) -> int:
        size = cls.default_population(dim)
        return size if budget >= 10_000 * dim else min(size, max(budget // 60 * 2, 30))

    @property
    def stages(self) -> list[Stage]:
        return [Stage(self.sample, self.learn)]

    def model_at_init(self, context: Context) -> Any:
        return self.fresh(self.unfolded(first_point(context), context), context)

    def first_batch(self, context: Context) -> Proposal:
        return self.sample(self.model_at_init(context), context)

    def start(self, first: Population, context: Context) -> Any:
        return self.learn(self.fresh(self.unfolded(first.x[0], context), context), first, context)

    def sample(self, model: Any, context: Context) -> Proposal:
        steps, std, first = self.steps(model, context), self.std(model, context), first_point(context)

        def draw(draws: Draws) -> Array:
            x = self.folded(model.mean + std * steps(draws), context)
            return jnp.where(is_first_point(draws, context.evaluations), first, x)

        return Proposal(self.population_size, draw, repair="clip", exact=True)

    def learn(self, model: Any, batch: Population, context: Context) -> Any:
        missing = self.population_size - len(batch.f)
        batch = batch._replace(f=jnp.pad(batch.f, (0, missing), constant_values=jnp.inf))
        # The few points of a batch that the budget has cut would move the mean almost at random.
        return select(batch.size == self.population_size, self.updated(model, batch, context), model)

    def centre(self, model: Any, context: Context) -> Array:
        return self.folded(model.mean, context)

    def folded(self, y: Array, context: Context) -> Array:
        """A sample as a point of the box: mirrored at the bounds, so that an optimum on one is smooth."""
        return y if self.bounds.layout.extent == ALL_OPEN else Mirror.of(context, vast=True).folded(y)

    def unfolded(self, x: Array, context: Context) -> Array:
        return x if self.bounds.layout.extent == ALL_OPEN else Mirror.of(context, vast=True).unfolded(x)

    def adapted_values(self, model: Any, context: Context) -> dict[str, Any]:
        std = self.std(model, context)
        return {"axis_lengths": std, "std": root_mean_square(std), "population_size": self.population_size}

    def generations(self, context: Context) -> Array:
        """How many have been evaluated."""
        return context.evaluations // self.population_size

    def first_std(self, context: Context) -> Array:
        if context.region is None or context.region.radius is None:
            return self.sigma * context.unit
        return jnp.minimum(context.region.radius, (context.upper - context.lower) / 2)

    def max_std(self, context: Context) -> Array:
        lower, upper = context.limits
        return jnp.maximum(MAX_STD * (upper - lower), self.first_std(context))

    def clipped(self, std: Array, context: Context) -> Array:
        """A std no wider than the box, and for integers wide enough to reach the next."""
        std = jnp.minimum(std, self.max_std(context))
        return std if context.min_std is None else jnp.maximum(std, context.min_std)

    def step_size(self, sigma: Array, change: Array, batch: Population, context: Context) -> Array:
        """sigma exp(change), for a multiple of the first std. It stops where `clipped` would cut it."""
        limit = jnp.finfo(sigma.dtype).max ** 0.5
        if self.bounds.layout.extent != ALL_OPEN:
            first = self.first_std(context)
            limit = jnp.minimum(jnp.where(first > 0, self.max_std(context) / first, 1).max(), limit)
        change = jnp.where(has_a_value(context), change + WIDENING * is_flat(batch), WIDENING)
        return jnp.clip(sigma * jnp.exp(jnp.minimum(change, 1)), jnp.finfo(sigma.dtype).tiny, limit)


def first_point(context: Context) -> Array:
    """The start, or the best point of an earlier phase, or else a uniform point."""
    if context.region is not None:
        return context.best_x
    anywhere = uniform_points(context.draws.span(0, 1), context.lower, context.upper)[0]
    return jnp.where(context.best_f < jnp.inf, context.best_x, anywhere)


def is_first_point(draws: Draws, evaluated: Array) -> Array:
    return (draws.rows[:, None] == 0) & (evaluated == 0)


def normal_rows(draws: Draws, count: int, dim: int) -> Array:
    """These rows' vectors z, of the `count` that a generation has."""
    return some_rows(lambda rows: draws.at(rows).normal("z", dim), draws.rows, count, dim)


def has_a_value(context: Context) -> Array:
    """Until some point has one, the mean stands still, which the usual rules would take for convergence."""
    return context.best_f < jnp.inf


def is_flat(batch: Population) -> Array:
    return (batch.f == batch.f[0]).all() & (batch.f[0] < jnp.inf)


def log_weights(size: int) -> np.ndarray:
    """The weights of the better half of a population. They sum to 1."""
    raw = math.log(size // 2 + 0.5) - np.log(np.arange(1, size // 2 + 1))
    return raw / raw.sum()


def effective_size(size: int) -> float:
    """How many equally weighted points the weights are worth: mu_eff."""
    return float(1 / np.sum(log_weights(size) ** 2))


def recombined(
    model: Any, batch: Population, context: Context, *terms: Callable[[Array], Array]
) -> list[Array]:
    """For each term, the weighted sum of term(z) over the normal vectors z of the better half.

    They are drawn again, and not read from the points, which have been rounded and mirrored at the bounds.
    A point without a value has no weight.
    """
    size, dim = len(batch.f), len(model.mean)
    best = ranking(batch.f, batch.size)[: size // 2]
    weights = jnp.where(take(batch.f, best) < jnp.inf, log_weights(size).astype(batch.f.dtype), 0)

    def of_ranks(ranks: Array) -> list[Array]:
        draws = context.draws.at(take(best, ranks))
        z = jnp.where(
            is_first_point(draws, context.evaluations - batch.size), 0, normal_rows(draws, size, dim)
        )
        return [term(z) for term in terms]

    return weighted_sums(of_ranks, jax.tree.map(lambda _: weights, list(terms)), size // 2, dim)

"""Two forms of CMA-ES that are legs of `auto`."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.coordinates import frame
from jaxeda.algorithms.es.cma_es import CMAES, CMAESModel
from jaxeda.core import gaussian
from jaxeda.core.population import Population
from jaxeda.core.settings import count
from jaxeda.core.stage import Context

MAX_SKIPPED = 4
# The first step size of a run too short to converge, as a share of the box's width.
BRIEF_SIGMA = 0.13


class HeadStart(CMAES):
    """CMA-ES that skips its first doublings, unless it has a start to stay near.

    What the descents leave is mostly multimodal. There one large population beats a row of small ones, and
    the weighted mean of a uniform batch is a better start than its best point.
    """

    skipped: int = count(0, 0)

    @classmethod
    def for_run_of(cls, whole_budget: int, bounds: Any, budget: int, size: int) -> "HeadStart":
        """With the largest population that leaves 80 + 10 D generations, in which a run about converges."""
        times = whole_budget // ((80 + 10 * bounds.dim) * size)
        skipped = min(max(times.bit_length() - 1, 0), MAX_SKIPPED)
        return cls(bounds, budget=budget, population_size=size, skipped=skipped)

    @property
    def largest_population(self) -> int:
        return max(super().largest_population, self.population_size * 2**self.skipped)

    def first_size(self, context: Context) -> int:
        return self.population_size * 2 ** (self.skipped if context.region is None else 0)

    def start(self, first: Population, context: Context) -> CMAESModel:
        model = super().start(first, context)
        if context.region is not None:
            return model
        mean = frame.unfolded(gaussian.log_weighted_mean(first.best(), first.size), context)
        sigma = model.search.sigma if self.skipped else jnp.full_like(model.search.sigma, BRIEF_SIGMA)
        return model._replace(search=model.search._replace(mean=mean, sigma=sigma))


class OneRun(CMAES):
    """CMA-ES up to its first restart."""

    def finished(self, model: CMAESModel) -> Array:
        return model.search.record < jnp.inf

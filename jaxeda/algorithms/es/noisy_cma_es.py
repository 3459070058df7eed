"""CMA-ES for noisy values, as `auto` runs it."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxeda._jax.branches import computed_if
from jaxeda.algorithms.es.cma.restarts import Progress, has_room
from jaxeda.algorithms.es.cma.update import Distribution
from jaxeda.algorithms.es.cma_es import CMAES, CMARun
from jaxeda.core import gaussian
from jaxeda.core.population import Population
from jaxeda.core.settings import count
from jaxeda.core.stage import Context

PATIENCE = 10
WIDENING = 2
# While the median does not fall, sigma gains this factor each generation, against its own drift downwards.
LIFT = 1.06


class NoisyCMAES(CMAES):
    """One run, which uses only ranks and medians, and whose answer is its mean.

    When the median has not fallen for `PATIENCE` generations, noise has the upper hand. The population then
    doubles, which averages more of it away, and the steps widen, which raises the differences above it.

    ```text
    no fall for more than 2 generations:   σ ← 1.06 σ
    no fall for more than 10 generations:  λ ← 2 λ,  σ ← 2 σ
    ```

    The rest is `CMAES`, without restarts. These rules are jaxeda's own, and come from no paper.

    Args:
        doublings: the most times that the population doubles.
    """

    doublings: int = count(8, 0)

    exact_values: ClassVar[bool] = False
    min_generations: ClassVar[int] = 30

    def first_mean(self, first: Population, context: Context) -> Array:
        if context.region is not None:
            return super().first_mean(first, context)
        return gaussian.mean(first.best(), self.population_size // 2)

    def updated(self, run: CMARun, ranked: Population, context: Context) -> CMARun:
        old, progress, *rest = super().updated(run, ranked, context)

        def grown() -> tuple[Distribution, Progress]:
            rates = self.rates(2 * old.rates.size, context)
            return old._replace(rates=rates, sigma=WIDENING * old.sigma), Progress.first(progress.record)

        new, progress = computed_if(progress.idle > PATIENCE, grown, (old, progress))
        growth = jnp.where(has_room(new, context), jnp.where(progress.idle > 2, LIFT, 1), 10)
        return CMARun(new._replace(sigma=growth * new.sigma), progress, *rest)

    def stalled(self, run: CMARun, ranked: Population, context: Context) -> Array:
        """A restart would lose the mean. So there is none once any point has had a value."""
        return context.best_f == jnp.inf

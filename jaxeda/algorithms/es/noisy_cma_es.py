"""CMA-ES for noisy values, as `auto` runs it."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.coordinates import frame
from jaxeda.algorithms.es.cma_es import CMAES, CMAESModel, Search
from jaxeda.core import gaussian
from jaxeda.core.population import Population
from jaxeda.core.settings import count
from jaxeda.core.stage import Context
from jaxeda.kernels.branches import computed_if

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

    trusts_values: ClassVar[bool] = False
    fewest_generations: ClassVar[int] = 30

    def start(self, first: Population, context: Context) -> CMAESModel:
        model = super().start(first, context)
        if context.region is not None:
            return model
        mean = frame.unfolded(gaussian.mean(first.best(), self.population_size // 2), context)
        return model._replace(search=model.search._replace(mean=mean))

    def updated(self, search: Search, ranked: Population, context: Context) -> Search:
        search = super().updated(search, ranked, context)

        def grown() -> Search:
            rates = self.rates(jnp.minimum(2 * search.rates.size, self.largest_population), search.mean.dtype)
            level = jnp.full_like(search.level, jnp.inf)
            return search._replace(rates=rates, sigma=WIDENING * search.sigma, level=level, idle=jnp.int32(0))

        search = computed_if(search.idle > PATIENCE, grown, search)
        growth = jnp.where(self.has_room(search, context), jnp.where(search.idle > 2, LIFT, 1), 10)
        return search._replace(sigma=growth * search.sigma)

    def stalled(self, search: Search, ranked: Population, context: Context) -> Array:
        """A restart would lose the mean. So there is none once any point has had a value."""
        return context.best_f == jnp.inf

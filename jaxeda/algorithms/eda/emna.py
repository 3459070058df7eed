"""EMNAg, the plain Gaussian estimation-of-distribution algorithm (Larranaga and Lozano 2002)."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxeda.core import gaussian
from jaxeda.core.gaussian import Gaussian
from jaxeda.core.optimizer import Optimizer
from jaxeda.core.population import Population, round_down
from jaxeda.core.settings import real
from jaxeda.core.stage import Context, Proposal, Stage
from jaxeda.kernels.linear import product


class EMNA(Optimizer):
    """Baseline: a maximum-likelihood Gaussian of the best points of each generation.

    With x_i the best n = floor(0.35 N) points, the next N are drawn from N(m, C):

        m = sum x_i / n
        C = sum (x_i - m)(x_i - m)ᵀ / n

    It shrinks too early on a slope, which is what the other estimation-of-distribution algorithms mend.

    P. Larrañaga and J. A. Lozano, "Estimation of Distribution Algorithms: A New Tool for Evolutionary
    Computation", 2002. <https://doi.org/10.1007/978-1-4615-1539-5>

    Args:
        population_size: N. It is 1000 at D = 30, as in the papers that compare with it, proportional to D
            elsewhere, and at least 100.
        selection_ratio: the share of the population that is selected. At least two points are.

    Examples:
        >>> import jaxeda
        >>> result = jaxeda.minimize(lambda x: (x**2).sum(), [(-5, 5)] * 3, method="emna", seed=0)
        >>> bool(result.fun < 1e-3)
        True
    """

    selection_ratio: float = real(0.35, 0.0, 1.0)

    @classmethod
    def default_population(cls, dim: int) -> int:
        return max(100, round(1000 * dim / 30))

    @property
    def stages(self) -> list[Stage]:
        return [Stage(self.sample, lambda _, offspring, context: self.start(offspring, context))]

    def start(self, first: Population, context: Context) -> Gaussian:
        count = jnp.maximum(round_down(self.selection_ratio * self.population_size), 2)
        selected = first.best(count)
        mean = gaussian.mean(selected, count)
        return Gaussian(mean, gaussian.cholesky(gaussian.covariance(selected, count, mean, context)))

    def sample(self, model: Gaussian, context: Context) -> Proposal:
        return Proposal(self.population_size, model.sample, model.mean)

    def centre(self, model: Gaussian, context: Context) -> Array:
        return model.mean

    def adapted_values(self, model: Gaussian, context: Context) -> dict[str, Any]:
        return {"covariance": product(model.factor, model.factor.T), "population_size": self.population_size}

"""Yang et al., "An Adaptive Covariance Scaling Estimation of Distribution Algorithm".

Equation numbers are the paper's.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.core import gaussian
from jaxeda.core.gaussian import Gaussian
from jaxeda.core.optimizer import Optimizer
from jaxeda.core.population import Population, round_up
from jaxeda.core.settings import choice, count, real
from jaxeda.core.stage import Context, Proposal, Stage


class ACSEDAModel(NamedTuple):
    parents: Population
    rivals: Population
    """The points that the next offspring compete with for a place among the parents."""


class ACSEDA(Optimizer):
    """A Gaussian whose covariance comes from many more points than its mean.

    With t the share of the budget that is spent, and x_i the N parents, sorted:

        sr = 0.35 - 0.30 t^0.1,  cs = 1 - 0.95 t²                                (eqs. 11, 10)
        m = the mean of the best ceil(sr N)                                      (eq. 3)
        C = sum (x_i - m)(x_i - m)ᵀ / (n - 1)  over the best n = ceil(cs N)      (eq. 9)

    N offspring are drawn from N(m, C), and the next parents are the best N of them and of the last
    generation's offspring. A local search then tries two points around the best one.

    Q. Yang, Y. Li, X.-D. Gao, Y.-Y. Ma, Z.-Y. Lu, S.-W. Jeon and J. Zhang, "An Adaptive Covariance Scaling
    Estimation of Distribution Algorithm", Mathematics, 2021. <https://doi.org/10.3390/math9243207>

    Args:
        population_size: N. The paper gives it for D = 30, 50 and 100. Others are interpolated, and
            extended in proportion to D.
        selection_ratio: a number fixes sr.
        covariance_ratio: a number fixes cs.
        parents: what the offspring compete with: the last offspring ("cross-generation"), nothing
            ("offspring"), the parents ("elitist") or the parents before them ("archive").
        local_samples: the local search's points in each generation. 0 turns it off.
        local_variance: their variance, in the units of the box. The paper prints 1e-4 for what its results
            show to be the standard deviation.

    Examples:
        >>> import jaxeda
        >>> result = jaxeda.minimize(lambda x: (x**2).sum(), [(-5, 5)] * 3, method="acseda", seed=0)
        >>> bool(result.fun < 1e-3)
        True
    """

    selection_ratio: float | None = real(None, 0.0, 1.0)
    covariance_ratio: float | None = real(None, 0.0, 1.0)
    parents: str = choice("cross-generation", ["cross-generation", "offspring", "elitist", "archive"])
    local_samples: int = count(2, 0)
    local_variance: float = real(1e-8)

    @classmethod
    def default_population(cls, dim: int) -> int:
        if dim > 100:
            return 32 * dim
        return round(float(np.interp(dim, [0, 30, 50, 100], [100, 1300, 1800, 3200])))

    @property
    def capacity(self) -> int:
        return max(self.population_size, self.local_samples)

    @property
    def stages(self) -> list[Stage]:
        # The protocol keeps the best point, which is all that the local search changes.
        search = [Stage(self.local_search, lambda model, *_: model)] if self.local_samples else []
        return [Stage(self.sample, self.select), *search]

    def start(self, first: Population, context: Context) -> ACSEDAModel:
        parents = first.best()
        return ACSEDAModel(parents, parents)

    def ratios(self, t: Array) -> tuple[Any, Any]:
        sr = 0.35 - 0.30 * t**0.1 if self.selection_ratio is None else self.selection_ratio  # eq. 11
        cs = 1 - 0.95 * t**2 if self.covariance_ratio is None else self.covariance_ratio  # eq. 10
        return sr, cs

    def estimate_mean(self, parents: Population, context: Context) -> Array:
        sr, _ = self.ratios(context.t)
        return gaussian.mean(parents, jnp.maximum(round_up(sr * self.population_size), 1))  # eq. 3

    def estimate_covariance(self, parents: Population, mean: Array, context: Context) -> Array:
        _, cs = self.ratios(context.t)
        size = jnp.maximum(round_up(cs * self.population_size), 2)
        return gaussian.covariance(parents, size, mean, context, ddof=1)  # eq. 9

    def sample(self, model: ACSEDAModel, context: Context) -> Proposal:
        mean = self.estimate_mean(model.parents, context)
        factor = gaussian.cholesky(self.estimate_covariance(model.parents, mean, context))
        return Proposal(self.population_size, Gaussian(mean, factor).sample, mean)

    def select(self, model: ACSEDAModel, offspring: Population, context: Context) -> ACSEDAModel:
        if self.parents == "offspring":
            return ACSEDAModel(offspring.best(), model.rivals)
        parents = model.rivals.best_with(offspring, self.population_size)
        if self.parents == "archive":  # the last generation's selected parents
            return ACSEDAModel(parents, model.parents)
        return ACSEDAModel(parents, parents if self.parents == "elitist" else offspring)

    def local_search(self, model: ACSEDAModel, context: Context) -> Proposal:
        step = jnp.sqrt(self.local_variance)
        return Proposal(
            self.local_samples, lambda draws: context.best_x + step * draws.normal("step", self.dim)
        )

    def centre(self, model: ACSEDAModel, context: Context) -> Array:
        return self.estimate_mean(model.parents, context)

    def adapted_values(self, model: ACSEDAModel, context: Context) -> dict[str, Any]:
        own = dict(zip(("selection_ratio", "covariance_ratio"), self.ratios(context.t), strict=True))
        covariance = self.estimate_covariance(model.parents, self.centre(model, context), context)
        return own | {"covariance": covariance, "population_size": self.population_size}

"""Li et al., "An improved differential evolution by hybridizing with estimation-of-distribution algorithm".

Equation numbers are the paper's.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.de.lshade_rsp import LSHADERSP
from jaxeda.algorithms.de.success_history import SuccessHistoryModel
from jaxeda.core import gaussian
from jaxeda.core.gaussian import Gaussian
from jaxeda.core.population import Population, round_up
from jaxeda.core.settings import real
from jaxeda.core.stage import Context, Proposal, Stage


class IDEEDA(LSHADERSP):
    """LSHADE-RSP, with a few samples from a Gaussian of the better half after every generation.

    With t the share of the budget that is spent, and x_i the N points, sorted, `LSHADERSP` does this:

        v = x + Fw (pbest - x) + F (r1 - r2),  crossed with x at a rate CR       (eqs. 2 to 7)
        pbest is one of the best P = 0.085 (1 + t) N                             (eq. 18)
        the trial replaces x unless it is worse, and N falls linearly            (eqs. 8, 9)
        F and CR are drawn around a memory of successful values                  (eqs. 10 to 17)

    Then 0.9 P samples from N(m, C) compete with the whole population (eqs. 22, 25):

        n = ceil(N / 2), or N once that is under 2 D                             (eq. 24)
        m = sum x_i / n  over the best n                                         (eq. 20)
        C = sum (x_i - m)(x_i - m)ᵀ / (n - 1)                                    (eq. 21)

    Late in a run C is singular, and samples stay in its span up to rounding. Where the paper and its authors'
    code differ, this follows the code.

    Li, Han, Tang, Huang, Zhou and Wang, "An improved differential evolution by hybridizing with
    estimation-of-distribution algorithm", <https://doi.org/10.1016/j.ins.2022.11.029>.

    Args:
        repair: for the trials, "midpoint" by default. The samples are always resampled.
        sample_ratio: the samples for each of the P points: the paper's tau. The other arguments are those of
            `LSHADERSP`.

    Examples:
        >>> import jaxeda
        >>> result = jaxeda.minimize(lambda x: (x**2).sum(), [(-5, 5)] * 3, method="ide-eda")
        >>> bool(result.fun < 1e-3)
        True
    """

    sample_ratio: float = real(0.9, 0.0, 1.0)

    trimmed = LSHADERSP.trimmed

    @property
    def stages(self) -> list[Stage]:
        return [Stage(self.vary, self.select), Stage(self.sample, self.merge)]

    def dominant_count(self, population: Population) -> Array:
        half = (population.size + 1) // 2
        return jnp.where(half < 2 * self.dim, population.size, half)  # eq. 24

    def estimate_mean(self, population: Population, context: Context) -> Array:
        return gaussian.mean(population, self.dominant_count(population))  # eq. 20

    def estimate_covariance(self, population: Population, mean: Array, context: Context) -> Array:
        size = self.dominant_count(population)
        return gaussian.covariance(population, size, mean, context, ddof=1)  # eq. 21

    def sample(self, model: SuccessHistoryModel, context: Context) -> Proposal:
        mean = self.estimate_mean(model.population, context)
        factor = gaussian.cholesky(self.estimate_covariance(model.population, mean, context))
        size = round_up(self.sample_ratio * self.elite_size(model.population.size, context.t))  # eq. 25
        return Proposal(jnp.maximum(size, 1), Gaussian(mean, factor).sample, repair="resample")  # eqs. 22, 23

    def merge(self, model: SuccessHistoryModel, samples: Population, context: Context) -> SuccessHistoryModel:
        return model._replace(population=model.population.best_with(samples, model.population.size))

    def adapted_values(self, model: SuccessHistoryModel, context: Context) -> dict[str, Any]:
        mean = self.estimate_mean(model.population, context)
        covariance = self.estimate_covariance(model.population, mean, context)
        return super().adapted_values(model, context) | {"covariance": covariance}

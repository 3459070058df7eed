"""Liang et al., "An efficient estimation of distribution algorithm with rank-one modification and
population reduction". Equation numbers are the paper's."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.core import gaussian
from jaxeda.core.gaussian import Gaussian
from jaxeda.core.optimizer import Optimizer
from jaxeda.core.population import Population, check_sizes, linear_size, round_down
from jaxeda.core.settings import count, real, switch
from jaxeda.core.stage import Context, Proposal, Stage


class EDAR1MPRModel(NamedTuple):
    selected: Population
    mean: Array
    shifted_mean: Array


class EDAR1MPR(Optimizer):
    """A Gaussian whose mean is pushed along its own path, with a shrinking population.

    With t the share of the budget that is spent, and x_i the best n = floor(0.35 N) points, sorted:

        m = sum w_i x_i,  w_i proportional to ln(n + 1) - ln(i)                  (eq. 4)
        d = m - the last generation's s                                          (eq. 5)
        s = m + k d,  walking k = 0, 1, ... 5 while each step improves           (eq. 6)
        C = sum (x_i - s)(x_i - s)ᵀ / n                                          (eq. 7)
        N = round(N_first - (N_first - N_final) t)                               (eq. 16)

    The next population is N - 1 points from N(s, C) and the best point of the last. Taking C around s adds
    a rank-one term, which stretches it along d.

    Departures from the paper: all points of the line search are evaluated as one batch, so that every seed
    has the same schedule; and the final size (D² + D)/2 is kept between 10 D and half the first size.

    Y. Liang, Z. Ren, M. He, L. Wang, J. Cao, A. Chen and B. Pang, "An efficient estimation of distribution
    algorithm with rank-one modification and population reduction", BioSystems, 2019.
    <https://doi.org/10.1016/j.biosystems.2019.04.001>

    Args:
        population_size: N_first, by default 100 D.
        final_population_size: N_final.
        selection_ratio: the share of the population that is selected. At least two points are.
        line_search_steps: the longest walk. 0 turns the shift off.
        weighted_mean: False takes the plain mean in eq. 4.

    Examples:
        >>> import jaxeda
        >>> result = jaxeda.minimize(lambda x: (x**2).sum(), [(-5, 5)] * 3, method="eda-r1m-pr", seed=0)
        >>> bool(result.fun < 1e-3)
        True
    """

    final_population_size: int = count(None, 4)
    selection_ratio: float = real(0.35, 0.0, 1.0)
    line_search_steps: int = count(5, 0)
    weighted_mean: bool = switch(True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.final_population_size is None:
            self._resolve("final_population_size", self.default_final_population())
        check_sizes(self.population_size, self.final_population_size)

    @classmethod
    def default_population(cls, dim: int) -> int:
        return 100 * dim

    def default_final_population(self) -> int:
        parameters = (self.dim**2 + self.dim) // 2
        return max(min(max(parameters, 10 * self.dim), self.population_size // 2), self.smallest_population)

    @property
    def capacity(self) -> int:
        return max(self.population_size, self.line_search_steps + 1)

    @property
    def stages(self) -> list[Stage]:
        search = [Stage(self.line_search, self.shift_mean)] if self.line_search_steps else []
        return [*search, Stage(self.sample, self.select)]

    def start(self, first: Population, context: Context) -> EDAR1MPRModel:
        # The first direction leads from the centre of the first population.
        centre = jnp.where(first.live[:, None], first.x, 0).sum(axis=0) / jnp.maximum(first.size, 1)
        return self.model_of(first.best(self.selected_count(first.size)), centre, context)

    def trimmed(self, model: EDAR1MPRModel, rows: int) -> EDAR1MPRModel:
        return model._replace(selected=model.selected.head(math.floor(self.selection_ratio * (rows + 1)) + 2))

    def selected_count(self, size: Array) -> Array:
        return jnp.maximum(round_down(self.selection_ratio * size), 2)

    def estimate_mean(self, selected: Population, context: Context) -> Array:
        average = gaussian.log_weighted_mean if self.weighted_mean else gaussian.mean
        return average(selected, selected.size)  # eq. 4

    def estimate_covariance(self, selected: Population, mean: Array, context: Context) -> Array:
        return gaussian.covariance(selected, selected.size, mean, context)  # eq. 7, given the shifted mean

    def model_of(self, selected: Population, last_shifted_mean: Array, context: Context) -> EDAR1MPRModel:
        mean = self.estimate_mean(selected, context)
        return EDAR1MPRModel(selected, mean, last_shifted_mean if self.line_search_steps else mean)

    def line_search(self, model: EDAR1MPRModel, context: Context) -> Proposal:
        direction = model.mean - model.shifted_mean  # eq. 5
        size = self.line_search_steps + 1
        return Proposal(
            size, lambda draws: model.mean + draws.rows[:, None] * direction, model.mean, capacity=size
        )

    def shift_mean(self, model: EDAR1MPRModel, line: Population, context: Context) -> EDAR1MPRModel:
        f = line.f[: self.line_search_steps + 1]
        steps = jnp.cumprod(f[1:] < f[:-1]).sum()  # algorithm 2: walk on while each step improves
        return model._replace(shifted_mean=line.x[steps])  # eq. 6

    def sample(self, model: EDAR1MPRModel, context: Context) -> Proposal:
        factor = gaussian.cholesky(self.estimate_covariance(model.selected, model.shifted_mean, context))
        size = linear_size(self.population_size, self.final_population_size, context.t)  # eq. 16
        return Proposal(size - 1, Gaussian(model.shifted_mean, factor).sample, model.shifted_mean)

    def select(self, model: EDAR1MPRModel, offspring: Population, context: Context) -> EDAR1MPRModel:
        elite = model.selected.head(1)  # algorithm 3, step 11
        selected = offspring.best_with(elite, self.selected_count(offspring.size + 1), model.selected)
        return self.model_of(selected, model.shifted_mean, context)

    def centre(self, model: EDAR1MPRModel, context: Context) -> Array:
        return model.mean

    def adapted_values(self, model: EDAR1MPRModel, context: Context) -> dict[str, Any]:
        return {
            "covariance": self.estimate_covariance(model.selected, model.mean, context),
            "population_size": linear_size(self.population_size, self.final_population_size, context.t),
            "mean_step": jnp.linalg.norm(model.mean - model.shifted_mean),
        }


class EDAR1M(EDAR1MPR):
    """EDA-R1M-PR with a population of constant size.

    The equations and options are those of `EDAR1MPR`, and N_final is N_first. The paper's sizes, 1000 at
    D = 30 and 2000 at D = 50, are extended by the power law through both.

    Liang et al., BioSystems, 2019, section 4.2. <https://doi.org/10.1016/j.biosystems.2019.04.001>

    Args:
        population_size: N, by default at least 30 D and at least 100.

    Examples:
        >>> import jaxeda
        >>> result = jaxeda.minimize(lambda x: (x**2).sum(), [(-5, 5)] * 3, method="eda-r1m", seed=0)
        >>> bool(result.fun < 1e-3)
        True
    """

    trimmed = EDAR1MPR.trimmed

    @classmethod
    def default_population(cls, dim: int) -> int:
        return max(30 * dim, 100, round(1000 * 2 ** math.log(dim / 30, 50 / 30)))

    def default_final_population(self) -> int:
        return self.population_size

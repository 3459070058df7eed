"""sep-CMA-ES. Equation numbers are those of Hansen, "The CMA Evolution Strategy: A Tutorial" (2016)."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.algorithms.es.cma.update import expected_norm, learning_rates
from jaxeda.algorithms.es.strategy import Strategy, effective_size, has_a_value, normal_rows, recombined
from jaxeda.core.draws import Draws
from jaxeda.core.population import Population
from jaxeda.core.stage import Context

# On a flat function the variances drift without end.
MAX_VARIANCE = 1e30


class SepCMAESModel(NamedTuple):
    mean: Array
    sigma: Array
    """The step size, as a multiple of the first."""
    c: Array
    """The diagonal of the covariance."""
    p_sigma: Array
    p_c: Array


class SepCMAES(Strategy):
    """For many dimensions: CMA-ES with a diagonal covariance, which it learns (D + 2) / 3 times faster.

    With the variances c, products taken by coordinate, and ⟨·⟩ the log-weighted mean over the better half:

    ```text
    x   = m + σ √c z,  z ~ N(0, I)
    m   ← m + σ √c ⟨z⟩
    p_σ ← (1 - c_σ) p_σ + √(c_σ (2 - c_σ) μ_eff) ⟨z⟩
    σ   ← σ exp(c_σ / d_σ (‖p_σ‖ / E‖z‖ - 1))
    p_c ← (1 - c_c) p_c + h_σ √(c_c (2 - c_c) μ_eff) √c ⟨z⟩
    c   ← (1 - c_1 - c_μ) c + c_1 p_c² + c_μ c ⟨z²⟩
    ```

    h_σ is 0 while p_σ is unusually long, and c then keeps the variance that p_c loses.

    Departures from the paper: the learning rates that it multiplies are those of Hansen's 2016 tutorial, and
    the search is mirrored at the bounds, with its spread capped. On a plateau the spread grows.

    Ros and Hansen, "A Simple Modification in CMA-ES Achieving Linear Time and Space Complexity", PPSN X
    (2008), <https://doi.org/10.1007/978-3-540-87700-4_30>.

    Args:
        population_size: by default 4 + 3 ln D.
        repair: only "reflect".
        sigma: the first standard deviation, as a share of the box's width, where `init` gets no radius.

    Examples:
        >>> import jaxeda
        >>> result = jaxeda.minimize(lambda x: (x**2).sum(), [(-5, 5)] * 3, method="sep-cma-es")
        >>> bool(result.fun < 1e-3)
        True
    """

    def fresh(self, mean: Array, context: Context) -> SepCMAESModel:
        zero = jnp.zeros_like(mean)
        return SepCMAESModel(mean, jnp.ones((), mean.dtype), zero + 1, zero, zero)

    def std(self, model: SepCMAESModel, context: Context) -> Array:
        return self.clipped(model.sigma * (jnp.sqrt(model.c) * self.first_std(context)), context)

    def steps(self, model: SepCMAESModel, context: Context) -> Callable[[Draws], Array]:
        return lambda draws: normal_rows(draws, self.population_size, self.dim)  # eq. 38

    def updated(self, model: SepCMAESModel, batch: Population, context: Context) -> SepCMAESModel:
        n, mu_eff = self.dim, effective_size(self.population_size)
        c_sigma, d_sigma, _, c_1, c_mu = map(float, learning_rates(n, mu_eff, (n + 2) / 3, np))  # eqs. 55-58
        c_c = 4 / (n + 4)

        z_w, excess = recombined(model, batch, context, lambda z: z, lambda z: z**2 - 1)
        mean = model.mean + self.std(model, context) * z_w  # eq. 42

        p_sigma = (1 - c_sigma) * model.p_sigma + math.sqrt(c_sigma * (2 - c_sigma) * mu_eff) * z_w  # eq. 43
        length = jnp.linalg.norm(p_sigma) / expected_norm(n)
        sigma = self.step_size(model.sigma, c_sigma / d_sigma * (length - 1), batch, context)  # eq. 44

        filled = -jnp.expm1(2 * math.log1p(-c_sigma) * self.generations(context).astype(mean.dtype))
        h_sigma = length / jnp.sqrt(filled) < 1.4 + 2 / (n + 1)
        y_w = jnp.sqrt(model.c) * z_w  # eq. 41
        p_c = (1 - c_c) * model.p_c + h_sigma * math.sqrt(c_c * (2 - c_c) * mu_eff) * y_w  # eq. 45
        rank_one = p_c**2 - model.c * jnp.where(h_sigma, 1, 1 - c_c * (2 - c_c))
        c = model.c + has_a_value(context) * (c_1 * rank_one + c_mu * model.c * excess)  # eq. 47
        return SepCMAESModel(mean, sigma, jnp.clip(c, 1 / MAX_VARIANCE, MAX_VARIANCE), p_sigma, p_c)

    def adapted_values(self, model: SepCMAESModel, context: Context) -> dict[str, Any]:
        return super().adapted_values(model, context) | {"step_size": model.sigma}

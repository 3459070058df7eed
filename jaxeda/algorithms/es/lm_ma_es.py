"""LM-MA-ES, the limited-memory matrix adaptation evolution strategy."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.algorithms.es.cma.update import default_population
from jaxeda.algorithms.es.strategy import Strategy, effective_size, normal_rows, recombined
from jaxeda.core import gaussian
from jaxeda.core.draws import Draws
from jaxeda.core.population import Population
from jaxeda.core.settings import count
from jaxeda.core.stage import Context
from jaxeda.kernels.linear import product
from jaxeda.kernels.wide import rank_one_chain

# Each path is four times slower than the one before. The next would need 4e9 D evaluations to fill.
USEFUL_PATHS = 16


class LMMAESModel(NamedTuple):
    mean: Array
    sigma: Array
    """The step size, as a multiple of the first."""
    p_sigma: Array
    paths: Array
    """The paper's vectors m_i: the mean's steps, averaged over ever longer times."""


class LMMAES(Strategy):
    """For many dimensions: an evolution strategy that stretches its samples along a few of its own paths.

    With the mean y, the paths m_0, m_1..., λ points, and ⟨·⟩ the log-weighted mean over the better half:

    ```text
    d   = z ~ N(0, I), and then for each path in use:  d ← (1 - c_d) d + c_d (m_i · d) m_i
    x   = y + σ d
    y   ← y + σ ⟨d⟩
    p_σ ← (1 - c_σ) p_σ + √(μ_w c_σ (2 - c_σ)) ⟨z⟩
    m_i ← (1 - c_c) m_i + √(μ_w c_c (2 - c_c)) ⟨z⟩
    σ   ← σ exp(c_σ / 2 (‖p_σ‖² / D - 1))

    c_σ = 2λ / D,  c_d = 1 / (1.5^i D),  c_c = λ / (4^i D)
    ```

    Departures from the paper: it keeps at most 16 paths; its learning rates, which pass 1 in few dimensions,
    take D as at least 4λ; and the search is mirrored at the bounds, with its spread capped. On a plateau the
    spread grows.

    Loshchilov, Glasmachers and Beyer, "Large Scale Black-Box Optimization by Limited-Memory Matrix
    Adaptation", IEEE Transactions on Evolutionary Computation 23(2),
    <https://doi.org/10.1109/TEVC.2018.2855049>.

    Args:
        population_size: by default 4 + 3 ln D.
        repair: only "reflect".
        sigma: the first standard deviation, as a share of the box's width, where `init` gets no radius.
        paths: how many directions it learns. By default 4 + 3 ln D, but at most 16.

    Examples:
        >>> import jaxeda
        >>> result = jaxeda.minimize(lambda x: (x**2).sum(), [(-5, 5)] * 3, method="lm-ma-es")
        >>> bool(result.fun < 1e-3)
        True
    """

    paths: int = count(None, 1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.paths is None:
            self._resolve("paths", min(default_population(self.dim), USEFUL_PATHS))

    @property
    def n(self) -> int:
        return max(self.dim, 4 * self.population_size)

    def fresh(self, mean: Array, context: Context) -> LMMAESModel:
        paths = jnp.zeros((self.paths, self.dim), mean.dtype)
        return LMMAESModel(mean, jnp.ones((), mean.dtype), jnp.zeros_like(mean), paths)

    def std(self, model: LMMAESModel, context: Context) -> Array:
        return self.clipped(model.sigma * self.first_std(context), context)

    def stretch(self, model: LMMAESModel, generations: Array) -> Callable[[Array], Array]:
        """From z to d: d <- (1 - c_d) d + c_d (m . d) m for each path m in use."""
        i = np.arange(self.paths)
        c_d = (1.5**-i / self.n).astype(model.mean.dtype)
        return rank_one_chain(model.paths, jnp.where(i < generations, c_d, 0))

    def steps(self, model: LMMAESModel, context: Context) -> Callable[[Draws], Array]:
        stretch = self.stretch(model, self.generations(context))
        return lambda draws: stretch(normal_rows(draws, self.population_size, self.dim))

    def updated(self, model: LMMAESModel, batch: Population, context: Context) -> LMMAESModel:
        size, mu_w = self.population_size, effective_size(self.population_size)
        c_sigma = 2 * size / self.n
        c_c = (size / self.n * 0.25 ** np.arange(self.paths)[:, None]).astype(model.mean.dtype)

        (z_w,) = recombined(model, batch, context, lambda z: z)
        d_w = self.stretch(model, self.generations(context) - 1)(z_w)  # d is linear in z
        mean = model.mean + self.std(model, context) * d_w
        p_sigma = (1 - c_sigma) * model.p_sigma + math.sqrt(mu_w * c_sigma * (2 - c_sigma)) * z_w
        paths = (1 - c_c) * model.paths + np.sqrt(mu_w * c_c * (2 - c_c)) * z_w
        sigma = self.step_size(model.sigma, c_sigma / 2 * (jnp.mean(p_sigma**2) - 1), batch, context)
        return LMMAESModel(mean, sigma, p_sigma, paths)

    def adapted_values(self, model: LMMAESModel, context: Context) -> dict[str, Any]:
        """The axes are those in the span of the paths, for coordinates of one scale."""
        values = super().adapted_values(model, context)
        stretched = self.stretch(model, self.generations(context))(jnp.linalg.qr(model.paths.T)[0].T)
        lengths = gaussian.principal_axes(product(stretched, stretched.T)).lengths
        return values | {"axis_lengths": values["std"] * lengths, "step_size": model.sigma}

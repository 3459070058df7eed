"""PGPE, parameter-exploring policy gradients with symmetric sampling."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.es.optax_step import OptaxStep
from jaxeda.algorithms.es.strategy import WIDENING, Strategy, has_a_value, is_flat, normal_rows
from jaxeda.core.draws import Draws
from jaxeda.core.population import Population
from jaxeda.core.settings import choice, real, setting
from jaxeda.core.stage import Context
from jaxeda.errors import InputError
from jaxeda.kernels.tiles import take
from jaxeda.kernels.wide import drawn_or_read, for_pairs, mean_ranks, weighted_sums
from jaxeda.spaces.layout import ALL_OPEN

# With it, the sizes of the points' weights in the mean's step sum to 1, as those of CMA-ES do.
PLAIN_RATE = 4.0
LARGEST_CHANGE = 0.2


class PGPEModel(NamedTuple):
    mean: Array
    sigma: Array
    """Each coordinate's standard deviation."""
    descent: tuple[Array, ...]
    """The Optax optimiser's state."""


class PGPE(Strategy):
    """For many dimensions: gradient steps on a Gaussian's mean and spreads, estimated from mirrored pairs.

    With λ points, their ranks r scaled to [-1/2, 1/2], sums over the pairs, and products by coordinate:

    ```text
    x±  = m ± σ z,  z ~ N(0, I)
    g_m = σ Σ (r+ - r-) z / λ
    g_σ = Σ (r+ + r-) (z² - 1) / λ
    m   ← m - 4 g_m,  or the step that `optimizer` takes for the gradient g_m
    σ   ← σ (1 - spread_rate g_σ)
    ```

    Departures from the paper: values are replaced by their centred ranks, so the baseline is 0; a spread
    changes by at most a fifth in a generation, and on a plateau grows by that; and the points and the mean
    are clipped to the box.

    Sehnke, Osendorfer, Rückstieß, Graves, Peters and Schmidhuber, "Parameter-exploring policy gradients",
    Neural Networks 23(4) (2010), <https://doi.org/10.1016/j.neunet.2009.12.004>.

    Args:
        population_size: an even number. By default 4 + 3 ln D, rounded up to one.
        repair: only "clip".
        sigma: the first standard deviation, as a share of the box's width, where `init` gets no radius.
        optimizer: any Optax optimiser without a line search. It sees the mean and its gradient in your own
            structure. By default the mean takes plain steps, which are in proportion to the spread.
        spread_rate: the spreads' learning rate. By default 0.4 (3 + ln D) / √D, and 0 holds them.

    Examples:
        >>> import jaxeda
        >>> result = jaxeda.minimize(lambda x: (x**2).sum(), [(-5, 5)] * 3, method="pgpe")
        >>> bool(result.fun < 1e-3)
        True
    """

    repair: str = choice("clip", ["clip"])
    optimizer: Any = setting(lambda _, given: given, None)
    spread_rate: float = real(None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.population_size % 2:
            raise InputError(f"population_size must be even, for mirrored pairs; got {self.population_size}")
        if self.spread_rate is None:
            self._resolve("spread_rate", 0.4 * (3 + math.log(self.dim)) / math.sqrt(self.dim))
        if self.optimizer is not None:
            self._resolve("optimizer", OptaxStep.of(self.optimizer, self.bounds.layout))

    @classmethod
    def default_population(cls, dim: int) -> int:
        return -(-super().default_population(dim) // 2) * 2

    def fresh(self, mean: Array, context: Context) -> PGPEModel:
        descent = () if self.optimizer is None else self.optimizer.init(mean)
        return PGPEModel(mean, self.clipped(self.first_std(context), context), descent)

    def std(self, model: PGPEModel, context: Context) -> Array:
        return model.sigma

    def folded(self, y: Array, context: Context) -> Array:
        """Not mirrored, which would give both points of a pair one value where the mean is on a bound."""
        return y

    def unfolded(self, x: Array, context: Context) -> Array:
        return x

    def steps(self, model: PGPEModel, context: Context) -> Callable[[Draws], Array]:
        def mirrored(draws: Draws) -> Array:
            z = for_pairs(
                lambda pairs: normal_rows(draws.at(pairs), self.population_size // 2, self.dim), draws.rows
            )
            return jnp.where(draws.rows[:, None] % 2 == 0, z, -z)

        return mirrored

    def updated(self, model: PGPEModel, batch: Population, context: Context) -> PGPEModel:
        size, sigma = self.population_size, self.std(model, context)
        plus, minus = (mean_ranks(batch.f) / (size - 1) - 0.5).reshape(-1, 2).T

        def scores(pairs: Array) -> tuple[Array, Array]:
            z = drawn_or_read(
                lambda: normal_rows(context.draws.at(pairs), size // 2, self.dim),
                lambda: (model.mean - take(batch.x, 2 * pairs + 1)) * jnp.where(sigma > 0, 1 / sigma, 0),
                unrepaired=self.bounds.layout.extent == ALL_OPEN,
            )
            return z, z**2 - 1

        weights = (plus - minus) / size, (plus + minus) / size
        for_mean, for_sigma = weighted_sums(scores, weights, size // 2, self.dim)
        if self.optimizer is None:
            mean, descent = model.mean - PLAIN_RATE * sigma * for_mean, ()
        else:
            mean, descent = self.optimizer.step(model.mean, sigma * for_mean, model.descent, batch.f)
        sigma *= 1 - jnp.clip(self.spread_rate * for_sigma, -LARGEST_CHANGE, LARGEST_CHANGE)
        sigma *= 1 + WIDENING * ((is_flat(batch) | ~has_a_value(context)) & (self.spread_rate > 0))
        return PGPEModel(jnp.clip(mean, *context.limits), self.clipped(sigma, context), descent)

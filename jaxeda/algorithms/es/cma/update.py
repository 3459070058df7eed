"""One generation of CMA-ES. Equation numbers are those of Hansen's tutorial (2016)."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.core import gaussian
from jaxeda.core.population import Population
from jaxeda.kernels.linear import product, transform
from jaxeda.kernels.tiles import scatter_matrix, weighted_offset


def default_population(dim: int) -> int:
    return 4 + math.floor(3 * math.log(dim))  # eq. 48


def expected_norm(n: int) -> float:
    """E‖N(0, I)‖."""
    return math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2))


def learning_rates(n: int, mu_eff: Any, speedup: float = 1, xp: Any = jnp) -> tuple[Any, ...]:
    """c_sigma, d_sigma, c_c, c_1 and c_mu. The last two are multiplied by `speedup`."""
    c_sigma = (mu_eff + 2) / (n + mu_eff + 5)  # eq. 55
    d_sigma = 1 + 2 * xp.maximum(0, xp.sqrt((mu_eff - 1) / (n + 1)) - 1) + c_sigma
    c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)  # eq. 56
    c_1 = speedup * 2 / ((n + 1.3) ** 2 + mu_eff)  # eq. 57
    c_mu = speedup * 2 * (0.25 + mu_eff + 1 / mu_eff - 2) / ((n + 2) ** 2 + mu_eff)  # eq. 58
    return c_sigma, d_sigma, c_c, c_1, xp.minimum(1 - c_1, c_mu)


class Rates(NamedTuple):
    """What follows from the population size."""

    size: Array
    weights: Array
    mu_eff: Array
    c_sigma: Array
    d_sigma: Array
    c_c: Array
    c_1: Array
    c_mu: Array

    @classmethod
    def of(cls, n: int, size: Array, rows: int, active: bool, dtype: np.dtype) -> "Rates":
        """The weights are padded with zeros to `rows`."""
        rank = np.arange(1, rows + 1)
        raw = jnp.log((size.astype(dtype) + 1) / 2) - np.log(rank).astype(dtype)  # eq. 49
        good = jnp.where(2 * rank <= size, raw, 0)
        bad = jnp.where((2 * rank > size + 1) & (rank <= size), raw, 0)
        mu_eff, mu_bad = (w.sum() ** 2 / (w**2).sum() for w in (good, bad))
        *_, c_1, c_mu = rates = learning_rates(n, mu_eff)
        limits = [1 + c_1 / c_mu, 1 + 2 * mu_bad / (mu_eff + 2), (1 - c_1 - c_mu) / (n * c_mu)]  # eqs. 50-52
        weights = good / good.sum() - active * jnp.stack(limits).min() * bad / bad.sum()  # eq. 53
        return cls(size, weights, mu_eff, *rates)


class Distribution(NamedTuple):
    """N(mean, sigma² S C S), where the diagonal S is `scale`, each coordinate's unit. C = A Aᵀ."""

    rates: Rates
    mean: Array
    scale: Array
    sigma: Array
    c: Array
    a: Array
    p_sigma: Array
    p_c: Array
    generation: Array

    @classmethod
    def first(cls, rates: Rates, mean: Array, scale: Array, sigma: Array) -> "Distribution":
        identity, zero = jnp.eye(len(mean), dtype=mean.dtype), jnp.zeros_like(mean)
        return cls(rates, mean, scale, sigma, identity, identity, zero, zero, jnp.int32(0))

    @property
    def std(self) -> Array:
        return self.sigma * jnp.sqrt(jnp.diag(self.c)) * self.scale

    def points(self, z: Array) -> Array:
        return self.mean + self.sigma * self.scale * transform(self.a, z)  # eqs. 39 and 40


def updated(old: Distribution, ranked: Population) -> Distribution:
    """After a generation. `ranked` holds its normal vectors z, best first."""
    n, z, origin, generation = len(old.mean), ranked.x, jnp.zeros_like(old.mean), old.generation + 1
    size, weights, mu_eff, c_sigma, d_sigma, c_c, c_1, c_mu = old.rates
    # A point without a value may push the search away, but never draws it.
    weights = jnp.where(ranked.f < jnp.inf, weights, jnp.minimum(weights, 0))

    # Selection and recombination.
    z_w = weighted_offset(z, origin, jnp.maximum(weights, 0), size)
    y_w = product(old.a, z_w)  # eq. 41
    mean = old.mean + old.sigma * old.scale * y_w  # eq. 42

    # Step-size control.
    p_sigma = (1 - c_sigma) * old.p_sigma + jnp.sqrt(c_sigma * (2 - c_sigma) * mu_eff) * z_w  # eq. 43
    length = jnp.linalg.norm(p_sigma) / expected_norm(n)
    sigma = old.sigma * jnp.exp(jnp.minimum(c_sigma / d_sigma * (length - 1), 1))  # eq. 44

    # Covariance matrix adaptation.
    h_sigma = length / jnp.sqrt(1 - (1 - c_sigma) ** (2 * generation)) < 1.4 + 2 / (n + 1)
    p_c = (1 - c_c) * old.p_c + h_sigma * jnp.sqrt(c_c * (2 - c_c) * mu_eff) * y_w  # eq. 45
    scaled = weights * jnp.where(weights < 0, n / jnp.maximum((z**2).sum(axis=1), 1e-12), 1)  # eq. 46
    rank_mu = product(product(old.a, scatter_matrix(z, origin, size, scaled)), old.a.T)
    decay = 1 + c_1 * ~h_sigma * c_c * (2 - c_c) - c_1 - c_mu * weights.sum()
    c = decay * old.c + c_1 * jnp.outer(p_c, p_c) + c_mu * rank_mu  # eq. 47
    return Distribution(old.rates, mean, old.scale, sigma, c, gaussian.cholesky(c), p_sigma, p_c, generation)

"""CMA-ES with the active update and restarts. Equation numbers are those of Hansen's tutorial."""

import math
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.algorithms.coordinates import frame
from jaxeda.algorithms.es import cma_es_integer as whole
from jaxeda.algorithms.es import cma_es_region as in_region
from jaxeda.core import gaussian
from jaxeda.core.algorithm import Algorithm, first_with_centre
from jaxeda.core.draws import Draws
from jaxeda.core.optimizer import Optimizer
from jaxeda.core.population import Population
from jaxeda.core.settings import choice, count, real, switch
from jaxeda.core.stage import Context, Proposal, Stage
from jaxeda.kernels.branches import computed_if, select
from jaxeda.kernels.linear import product, transform
from jaxeda.kernels.tiles import scatter_matrix, weighted_offset

# As a share of the box's width. A wider search only meets its own mirror images.
WIDEST_SPREAD = 1 / 3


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


class Search(NamedTuple):
    """One run between restarts, in the coordinates that `frame.folded` takes. C = A A^T."""

    rates: Rates
    mean: Array
    sigma: Array
    c: Array
    a: Array
    p_sigma: Array
    p_c: Array
    generation: Array
    level: Array
    """The lowest median value of a generation so far, and the generations since it fell."""
    idle: Array
    record: Array
    """The best value at which an earlier run ended."""
    scale: Any = None
    """With a region: each coordinate's unit, and the value that the first generation has to reach."""
    bar: Any = None
    held: Any = None
    """With whole numbers: the generations in which sigma was kept from falling."""

    def offset(self, y: Array) -> Array:
        return self.sigma * y if self.scale is None else self.sigma * self.scale * y


class CMAESModel(NamedTuple):
    search: Search
    gathered: Population
    """The normal vectors z of this generation so far, with their values."""


class CMAES(Optimizer):
    """Baseline: covariance matrix adaptation, restarted with a doubled population when it stalls.

    With C = A Aᵀ, weights w_i by rank, and ⟨·⟩ the weighted mean over the better half:

    ```text
    x   = m + σ y,  y = A z,  z ~ N(0, I)                                   (eqs. 38-40)
    m   ← m + σ ⟨y⟩                                                         (eq. 42)
    p_σ ← (1 - c_σ) p_σ + √(c_σ (2 - c_σ) μ_eff) ⟨z⟩                        (eq. 43)
    σ   ← σ exp(c_σ / d_σ (‖p_σ‖ / E‖z‖ - 1))                               (eq. 44)
    p_c ← (1 - c_c) p_c + h_σ √(c_c (2 - c_c) μ_eff) ⟨y⟩                    (eq. 45)
    C   ← (1 - c_1 - c_μ Σ w_i) C + c_1 p_c p_cᵀ + c_μ Σ w°_i y_i y_iᵀ      (eq. 47)
    ```

    w° is w, with the worse half's negative weights scaled by D / ‖z‖². h_σ is 0 while p_σ is unusually long,
    and C then keeps the variance that p_c loses.

    A batch has at most four times `population_size` rows, and a larger generation takes several batches. So
    seeds that restart at different times share their shapes, with little padding.

    Departures from the tutorial: samples use the Cholesky factor of C (Krause et al. 2016), which needs no
    eigenvectors; the search is mirrored at the bounds, with rounded corners, and its spread is capped; and
    the first mean is the best point of a uniform first batch.

    Hansen, "The CMA Evolution Strategy: A Tutorial" (2016), <https://doi.org/10.48550/arXiv.1604.00772>.
    Auger and Hansen, "A Restart CMA Evolution Strategy With Increasing Population Size", CEC 2005,
    <https://doi.org/10.1109/CEC.2005.1554902>.

    Args:
        population_size: that of the first run. By default 4 + 3 ln D.
        repair: only "reflect".
        sigma: the first step size, as a share of the width of the box, or of the region around a start.
        active: False drops the negative weights.
        doublings: the most times that the population doubles. It never passes a size that the budget could
            run for 100 generations.

    Examples:
        >>> import jaxeda
        >>> result = jaxeda.minimize(lambda x: (x**2).sum(), [(-5, 5)] * 3, method="cma-es")
        >>> bool(result.fun < 1e-3)
        True
    """

    repair: str = choice("reflect", ["reflect"])
    sigma: float = real(0.2, 1e-12, 1.0)
    active: bool = switch(True)
    doublings: int = count(6, 0)

    trusts_values: ClassVar[bool] = True
    fewest_generations: ClassVar[int] = 100
    """A population is only doubled to a size that the budget could run for this many generations."""

    @classmethod
    def default_population(cls, dim: int) -> int:
        return 4 + math.floor(3 * math.log(dim))  # eq. 48

    @classmethod
    def population_for_budget(cls, dim: int, budget: int) -> int:
        return cls.default_population(dim)

    @property
    def largest_population(self) -> int:
        if "budget" in self._as_data:
            return self.population_size * 2**self.doublings
        affordable = (self.budget // (self.fewest_generations * self.population_size)).bit_length() - 1
        return self.population_size * 2 ** min(max(affordable, 0), self.doublings)

    def with_budget_as_data(self) -> Algorithm:
        if not self.trusts("with_budget_as_data"):
            return self
        affordable = (self.largest_population // self.population_size).bit_length() - 1
        return self._with(doublings=affordable)._with_data("budget")

    @property
    def capacity(self) -> int:
        return min(self.largest_population, 4 * self.population_size)

    @property
    def most_asks(self) -> int:
        return -(-self.budget // self.population_size)

    @property
    def stages(self) -> list[Stage]:
        return [Stage(self.sample, self.gather)]

    def between_generations(self, stage: Array, model: CMAESModel) -> Array:
        return model.gathered.size == 0

    @property
    def stages_in_turn(self) -> bool:
        return self.largest_population <= self.capacity

    def centre(self, model: CMAESModel, context: Context) -> Array:
        """After a restart, the best point stands in until the new search has caught up with the old."""
        behind = (model.search.level > model.search.record) & self.trusts_values
        return jnp.where(behind, context.best_x, frame.folded(model.search.mean, context))

    def adapted_values(self, model: CMAESModel, context: Context) -> dict[str, Any]:
        search = model.search
        unit = search.offset(
            context.upper - context.lower if context.region is None else jnp.ones_like(search.mean)
        )
        covariance = search.c * unit * unit[:, None]
        return {"covariance": covariance, "population_size": search.rates.size, "step_size": search.sigma}

    def carried_over(
        self, stage: Array, model: CMAESModel, blank: CMAESModel, context: Context
    ) -> tuple[Array, CMAESModel]:
        """A larger budget affords larger populations, whose weights and points need more rows."""
        (search, gathered), more = model, len(blank.gathered.f) - len(model.gathered.f)
        if more <= 0 or self.largest_population % len(gathered.f):
            return stage, model
        rates = search.rates._replace(weights=jnp.pad(search.rates.weights, (0, more)))
        gathered = gathered.stacked(gathered.emptied(more))._replace(size=gathered.size)
        return stage, CMAESModel(search._replace(rates=rates), gathered)

    def rates(self, size: Array, dtype: np.dtype) -> Rates:
        n, rank = self.dim, np.arange(1, self.largest_population + 1)
        raw = jnp.log((size.astype(dtype) + 1) / 2) - np.log(rank).astype(dtype)  # eq. 49
        good, bad = (
            jnp.where(2 * rank <= size, raw, 0),
            jnp.where((2 * rank > size + 1) & (rank <= size), raw, 0),
        )
        mu_eff, mu_bad = (w.sum() ** 2 / (w**2).sum() for w in (good, bad))
        c_sigma = (mu_eff + 2) / (n + mu_eff + 5)  # eq. 55
        d_sigma = 1 + 2 * jnp.maximum(0, jnp.sqrt((mu_eff - 1) / (n + 1)) - 1) + c_sigma
        c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)  # eq. 56
        c_1 = 2 / ((n + 1.3) ** 2 + mu_eff)  # eq. 57
        c_mu = jnp.minimum(1 - c_1, 2 * (0.25 + mu_eff + 1 / mu_eff - 2) / ((n + 2) ** 2 + mu_eff))  # eq. 58
        limits = [1 + c_1 / c_mu, 1 + 2 * mu_bad / (mu_eff + 2), (1 - c_1 - c_mu) / (n * c_mu)]  # eqs. 50-52
        weights = good / good.sum() - self.active * jnp.stack(limits).min() * bad / bad.sum()  # eq. 53
        return Rates(size, weights, mu_eff, c_sigma, d_sigma, c_c, c_1, c_mu)

    def fresh(self, size: Array, record: Array, mean: Array, *more: Array) -> Search:
        identity, zero = jnp.eye(self.dim, dtype=mean.dtype), jnp.zeros_like(mean)
        sigma, level = jnp.asarray(self.sigma, mean.dtype), jnp.asarray(jnp.inf, mean.dtype)
        rates = self.rates(size, mean.dtype)
        none = jnp.int32(0)
        search = Search(rates, mean, sigma, identity, identity, zero, zero, none, level, none, record, *more)
        layout = self.bounds.layout
        return (
            search._replace(a=identity[:, whole.order(layout.kinds)], held=none)
            if layout.has_integers
            else search
        )

    def first_batch(self, context: Context) -> Proposal:
        return first_with_centre(self.population_size, context)

    def first_size(self, context: Context) -> int:
        return self.population_size

    def start(self, first: Population, context: Context) -> CMAESModel:
        start: tuple[Array, ...] = (frame.unfolded(first.x[jnp.argmin(first.f)], context),)
        if context.region is not None:
            start = in_region.first_start(first, context.region, context, self.trusts_values)
        return CMAESModel(
            self.fresh(jnp.int32(self.first_size(context)), jnp.full_like(context.best_f, jnp.inf), *start),
            first.emptied(self.largest_population),
        )

    def sample(self, model: CMAESModel, context: Context) -> Proposal:
        search = model.search

        def draw(draws: Draws) -> Array:
            y = transform(search.a, draws.normal("z", self.dim))  # eq. 39
            x = search.mean + search.offset(y)  # eq. 40
            layout = self.bounds.layout
            return frame.folded(
                whole.rounded_in_turn(x, search, layout.kinds) if layout.has_integers else x, context
            )

        size = jnp.minimum(search.rates.size - model.gathered.size, self.capacity)
        return Proposal(size, draw, repair="clip", exact=True)

    def gather(self, model: CMAESModel, batch: Population, context: Context) -> CMAESModel:
        gathered = model.gathered.appended(batch._replace(x=context.draws.normal("z", self.dim)))
        complete = gathered.size >= model.search.rates.size
        search = computed_if(
            complete, lambda: self.next_search(model.search, gathered, context), model.search
        )
        return CMAESModel(search, gathered.first(jnp.where(complete, 0, gathered.size)))

    def next_search(self, search: Search, gathered: Population, context: Context) -> Search:
        ranked = gathered.best()
        moved = self.updated(search, ranked, context)
        moved = computed_if(
            self.stalled(moved, ranked, context), lambda: self.restarted(moved, ranked, context), moved
        )
        if context.region is None:
            return moved
        return select(in_region.too_wide(search, ranked, context), in_region.drawn_in(search, context), moved)

    def restarted(self, search: Search, ranked: Population, context: Context) -> Search:
        size = jnp.minimum(2 * search.rates.size, self.largest_population)
        place = 0.1 + 0.8 * context.draws.span(0, 1).uniform("restart", self.dim)[0]
        start = (place,) if context.region is None else in_region.later_start(place, context.region, context)
        return self.fresh(size, jnp.minimum(ranked.f[0], search.record), *start)

    def updated(self, search: Search, ranked: Population, context: Context) -> Search:
        n, z, origin = self.dim, ranked.x, jnp.zeros_like(search.mean)
        size, weights, mu_eff, c_sigma, d_sigma, c_c, c_1, c_mu = search.rates
        # A point without a value may push the search away, but never draws it.
        weights = jnp.where(ranked.f < jnp.inf, weights, jnp.minimum(weights, 0))
        z_w = weighted_offset(z, origin, jnp.maximum(weights, 0), size)
        y_w = product(search.a, z_w)  # eq. 41
        mean = search.mean + search.offset(y_w)  # eq. 42

        p_sigma = (1 - c_sigma) * search.p_sigma + jnp.sqrt(c_sigma * (2 - c_sigma) * mu_eff) * z_w  # eq. 43
        length = jnp.linalg.norm(p_sigma) / (math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2)))
        sigma = search.sigma * jnp.exp(jnp.minimum(c_sigma / d_sigma * (length - 1), 1))  # eq. 44

        generation = search.generation + 1
        h_sigma = length / jnp.sqrt(1 - (1 - c_sigma) ** (2 * generation)) < 1.4 + 2 / (n + 1)
        p_c = (1 - c_c) * search.p_c + h_sigma * jnp.sqrt(c_c * (2 - c_c) * mu_eff) * y_w  # eq. 45
        scaled = weights * jnp.where(weights < 0, n / jnp.maximum((z**2).sum(axis=1), 1e-12), 1)  # eq. 46
        rank_mu = product(product(search.a, scatter_matrix(z, origin, size, scaled)), search.a.T)
        decay = 1 + c_1 * ~h_sigma * c_c * (2 - c_c) - c_1 - c_mu * weights.sum()
        c = decay * search.c + c_1 * jnp.outer(p_c, p_c) + c_mu * rank_mu  # eq. 47
        widest = jnp.maximum(WIDEST_SPREAD, self.sigma)
        if context.region is None:
            sigma = jnp.minimum(sigma, widest / jnp.sqrt(jnp.diag(c).max()))

        median = ranked.f[size // 2]
        level, idle = jnp.minimum(median, search.level), jnp.where(median < search.level, 0, search.idle + 1)
        search = search._replace(mean=mean, sigma=sigma, p_sigma=p_sigma, p_c=p_c)
        search = search._replace(generation=generation, level=level, idle=idle)
        if self.bounds.layout.has_integers:
            kinds = self.bounds.layout.kinds
            return in_region.kept_in_range(
                whole.factorised(search, c, kinds, context), widest, whole.order(kinds), context
            )
        search = search._replace(c=c, a=gaussian.cholesky(c))
        return (
            search
            if context.region is None
            else in_region.kept_in_range(search, widest, slice(None), context)
        )

    def stalled(self, search: Search, ranked: Population, context: Context) -> Array:
        """Whether precision has run out, progress has stopped, or an earlier result is out of reach."""
        eps, size = jnp.finfo(ranked.f.dtype).eps, search.rates.size
        best, poor = ranked.f[0], ranked.f[3 * size // 4]
        flat = (poor <= best + 100 * eps * jnp.abs(best)) & ((search.idle > 0) | (best == jnp.inf))
        stagnant = search.idle > 10 + 100 * self.dim**1.5 / size
        hopeless = (best - search.record > 1000 * (poor - best)) & (search.generation > 10)
        return flat | stagnant | hopeless | ~self.has_room(search, context)

    def has_room(self, search: Search, context: Context) -> Array:
        if context.region is not None:
            return in_region.has_room(search, context)
        return search.sigma * jnp.sqrt(jnp.diag(search.c).max()) > jnp.finfo(search.c.dtype).eps ** 0.75

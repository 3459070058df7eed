"""Wang et al., "A novel ensemble estimation of distribution algorithm with distribution modification
strategies". Equation numbers are the paper's."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda._jax.branches import computed_if
from jaxeda.core import gaussian
from jaxeda.core.draws import Draws
from jaxeda.core.gaussian import Axes
from jaxeda.core.optimizer import Optimizer
from jaxeda.core.population import Population, round_down
from jaxeda.core.repair import REPAIRS
from jaxeda.core.settings import choice, count, real, switch
from jaxeda.core.stage import Context, Proposal, Stage


class E3EDAModel(NamedTuple):
    archive: Population
    """The offspring that the next generation's will join, newest first."""
    parents: Population
    mean: Array
    axes: Axes
    leaders: Array
    p1: Array


class E3EDA(Optimizer):
    """A Gaussian of three generations, with shifted means and shrinkage on stagnation.

    The N parents x_i are the best of the last three generations of offspring, sorted. They give the
    log-weighted mean m and the covariance C = B D² Bᵀ around it. Offspring i is drawn from N(m_i, C):

        m_i = (m + L) / 2                                   with probability P1   (eq. 7)
        m_i = (m + x_i) / 2 + B diag(r) Bᵀ (m - x_i)        otherwise             (eq. 8)

    L is a random leader, and r is uniform. P1 moves towards the more successful of the two (eqs. 11 to 15).
    If the mean value of the better half does not fall, m and B are kept, D shrinks by (1 - t)^(1/4) with t
    the share of the budget that is spent, and there is one more leader.

    Departure from the paper: that exponent is fitted to its tables of results, and contradicts its eq. 16,
    which has 1/2. Nor does it say that m is kept.

    X. Wang, Y. Li, Y. Liang, B. Wu and Y. Xuan, "A novel ensemble estimation of distribution algorithm with
    distribution modification strategies", Complex & Intelligent Systems, 2023.
    <https://doi.org/10.1007/s40747-023-00975-y>

    Args:
        population_size: N, by default 18 D.
        repair: by default "resample".
        archive_generations: the generations from which the parents are chosen.
        leader_ratio: the largest number of leaders, as a share of N. There is always one.
        apu: False takes the last offspring as the parents.
        msd: False samples around m itself.
        tds: False estimates the covariance in every generation.
        adapt_probability: False holds P1 at 0.5.
        stagnation: "fitted" is as above. "printed" estimates m anew, and shrinks D by (1 - t)^(1/2).

    Examples:
        >>> import jaxeda
        >>> result = jaxeda.minimize(lambda x: (x**2).sum(), [(-5, 5)] * 3, method="e3-eda", seed=0)
        >>> bool(result.fun < 1e-3)
        True
    """

    repair: str = choice("resample", REPAIRS)
    archive_generations: int = count(3, 1)
    leader_ratio: float = real(0.1, 0.0, 1.0)
    apu: bool = switch(True)
    msd: bool = switch(True)
    tds: bool = switch(True)
    adapt_probability: bool = switch(True)
    stagnation: str = choice("fitted", ["fitted", "printed"])

    @classmethod
    def default_population(cls, dim: int) -> int:
        return 18 * dim

    @property
    def stages(self) -> list[Stage]:
        return [Stage(self.sample, self.select)]

    def start(self, first: Population, context: Context) -> E3EDAModel:
        older = self.population_size * (self.archive_generations - 1 if self.apu else 0)
        archive = first.stacked(first.emptied(older)).head(older)
        parents = first.best()
        mean = self.estimate_mean(parents, context)
        axes = gaussian.principal_axes(self.estimate_covariance(parents, mean, context))
        return E3EDAModel(archive, parents, mean, axes, jnp.int32(1), jnp.asarray(0.5))

    def finished(self, model: E3EDAModel) -> Array:
        """Whether the better half's values, or the Gaussian's axes, have shrunk to rounding."""
        best, median = model.parents.f[0], model.parents.f[self.population_size // 2]
        eps = jnp.finfo(best.dtype).eps
        level = (median <= best + eps**0.75 * jnp.abs(best)) & (best < jnp.inf)
        return level | (model.axes.lengths.max() <= 10 * eps * jnp.abs(model.mean).max())

    def estimate_mean(self, parents: Population, context: Context) -> Array:
        return gaussian.log_weighted_mean(parents, parents.size)  # eqs. 4 and 5

    def estimate_covariance(self, parents: Population, mean: Array, context: Context) -> Array:
        return gaussian.covariance(parents, parents.size, mean, context)  # eq. 4

    def follows_leader(self, model: E3EDAModel, draws: Draws) -> Array:
        return draws.uniform("behaviour")[:, 0] < model.p1

    def sample(self, model: E3EDAModel, context: Context) -> Proposal:
        def draw(draws: Draws) -> Array:
            step = model.axes.lengths * draws.normal("y", self.dim)  # eqs. 6 and 10
            if not self.msd:
                return model.mean + model.axes.back(step)
            leader = draws.among("leader", model.parents.x, model.parents.valid(model.leaders))
            x = jnp.where(
                draws.own(model.parents.f)[:, None] < jnp.inf, draws.own(model.parents.x), model.mean
            )
            follows = self.follows_leader(model, draws)[:, None]
            disturbance = -draws.uniform("r", self.dim) * model.axes.into(x, model.mean)  # eq. 8
            centre = (model.mean + jnp.where(follows, leader, x)) / 2  # eqs. 7 and 8
            return centre + model.axes.back(step + jnp.where(follows, 0, disturbance))

        return Proposal(self.population_size, draw, model.parents.x)

    def select(self, model: E3EDAModel, offspring: Population, context: Context) -> E3EDAModel:
        parents = self.next_parents(model, offspring)
        stagnant = self.is_stagnant(model, parents)
        estimated, mean = ~(stagnant & self.tds), self.estimate_mean(parents, context)
        axes = computed_if(
            estimated,
            lambda: gaussian.principal_axes(self.estimate_covariance(parents, mean, context)),  # eq. 9
            model.axes._replace(lengths=model.axes.lengths * self.shrinkage(context.t)),
        )
        if self.stagnation == "fitted":
            mean = jnp.where(estimated, mean, model.mean)
        max_leaders = jnp.maximum(round_down(self.leader_ratio * self.population_size), 1)
        leaders = jnp.minimum(model.leaders + stagnant, max_leaders)
        p1 = self.next_p1(model, offspring, context) if self.adapt_probability and self.msd else model.p1
        return E3EDAModel(model.archive.pushed(offspring), parents, mean, axes, leaders, p1)

    def next_parents(self, model: E3EDAModel, offspring: Population) -> Population:
        if not len(model.archive.f):
            return offspring.best()
        return offspring.best_with(model.archive, self.population_size, model.parents)

    def is_stagnant(self, model: E3EDAModel, parents: Population) -> Array:
        # Differences, not two sums, so that a gain far below the values' size still counts.
        half = self.population_size // 2
        new, old = parents.f[:half], model.parents.f[:half]
        comparable = jnp.isfinite(new) & jnp.isfinite(old)
        change = jnp.where(comparable, new, 0) - jnp.where(comparable, old, 0)
        return (change.sum() >= 0) & comparable.all()

    def shrinkage(self, t: Array) -> Array:
        """The factor on the axes' lengths in each stagnant generation."""
        printed = jnp.sqrt(1 - t)  # eq. 16
        return printed if self.stagnation == "printed" else jnp.sqrt(printed)

    def next_p1(self, model: E3EDAModel, offspring: Population, context: Context) -> Array:
        follows = self.follows_leader(model, context.draws)
        success = offspring.f < model.parents.f
        sr1, sr2 = (
            jnp.sum(success & group, dtype=model.p1.dtype) / jnp.maximum(jnp.sum(group), 1)  # eqs. 11 and 12
            for group in (follows, ~follows)
        )
        total = jnp.where(sr1 + sr2 > 0, sr1 + sr2, 1)

        def raised(p: Array, rate: Array) -> Array:  # eqs. 13 and 14
            gain = (1 - p) * rate / total
            return (p + gain) / (1 + gain)

        p1 = jnp.select(
            [sr1 > sr2, sr2 > sr1], [raised(model.p1, sr1), 1 - raised(1 - model.p1, sr2)], model.p1
        )
        return jnp.clip(p1, 0.05, 0.95)  # eq. 15

    def centre(self, model: E3EDAModel, context: Context) -> Array:
        return model.mean

    def adapted_values(self, model: E3EDAModel, context: Context) -> dict[str, Any]:
        own = {"p1": model.p1, "leaders": model.leaders}
        return own | {"axis_lengths": model.axes.lengths, "population_size": self.population_size}

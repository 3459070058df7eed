"""Wang, Han and Zhao, "An Estimation of Distribution Algorithm With Multi-Leader Search".

Equation numbers are the paper's.
"""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda._jax.branches import computed_if, either
from jaxeda.core import gaussian
from jaxeda.core.draws import Draws
from jaxeda.core.gaussian import Axes
from jaxeda.core.optimizer import Optimizer
from jaxeda.core.population import Population
from jaxeda.core.repair import REPAIRS
from jaxeda.core.settings import choice, count, switch
from jaxeda.core.stage import Context, Proposal, Stage
from jaxeda.kernels.tiles import take


class MLSEDAModel(NamedTuple):
    population: Population
    mean: Array
    axes: Axes
    stagnant: Array
    leaders: Array
    """Their number. One more than `max_leaders` says that they have returned to one for good."""


class Move(NamedTuple):
    """Both strategies draw centre + B (D along_axes + B^T offset along_offset), with products by element."""

    centre: Array
    along_axes: Array
    offset: Array
    along_offset: Array


class MLSEDA(Optimizer):
    """A Gaussian shifted for each point, and a search around several leaders when it stagnates.

    The N parents x_i are sorted. Their better half gives the log-weighted mean m, and has the covariance
    B D² Bᵀ. Offspring i is made in the coordinates Bᵀx, with products by element:

        m + r (x_i - m) + D y                     x_i is in the better half       (eqs. 10, 11)
        m + r (m - x_i) + D y                     x_i is in the worse half        (eqs. 12, 13)
        L + y (L - x_i) + r1 L - r2 x_i           after stagnation, the leaders   (eq. 14)
        x_i + |z| (L - x_i) + D y                 after stagnation, the others    (eq. 15)

    r is uniform, y, z, r1 and r2 are normal, and L is a random leader. The best N of parents and offspring
    stay. If no offspring of the better half enters it, the model is kept, D shrinks by 1 - t (eq. 16) with t
    the share of the budget that is spent, and there is one more leader.

    Eq. 14 draws points towards the origin, which flatters results where the origin happens to be good.

    X. Wang, T. Han and H. Zhao, "An Estimation of Distribution Algorithm With Multi-Leader Search", IEEE
    Access, 2020. <https://doi.org/10.1109/ACCESS.2020.2975468>

    Args:
        population_size: N, by default 10 D.
        repair: by default "resample".
        des: distribution enhancement. False drops the r terms of eqs. 10 and 12.
        mls: the multi-leader search. False ignores stagnation.
        translation_invariant: True measures the last two terms of eq. 14 from m, and so removes the pull.
        reading: "exchanged" gives eq. 14 to the leaders, as above. "printed" gives it to all the others.
        most_leaders: the number after which the leaders return to one. By default 3 D, and at most N.
        regrow_leaders: True lets the leaders grow again after that. By default they stay at one.
        pull: the distribution of r1 and r2, "normal" or "uniform" on (0, 1).
        covariance_around: the better half's "weighted" mean m, or its "plain" mean.
        progress_from: whose offspring count against stagnation, the "better" half's or "all".

    Examples:
        >>> import jaxeda
        >>> result = jaxeda.minimize(lambda x: (x**2).sum(), [(-5, 5)] * 3, method="mls-eda", seed=0)
        >>> bool(result.fun < 1e-3)
        True
    """

    repair: str = choice("resample", REPAIRS)
    des: bool = switch(True)
    mls: bool = switch(True)
    translation_invariant: bool = switch(False)
    reading: str = choice("exchanged", ["printed", "exchanged"])
    most_leaders: int | None = count(None, 1)
    regrow_leaders: bool = switch(False)
    pull: str = choice("normal", ["normal", "uniform"])
    covariance_around: str = choice("weighted", ["plain", "weighted"])
    progress_from: str = choice("better", ["better", "all"])

    @classmethod
    def default_population(cls, dim: int) -> int:
        return 10 * dim

    @property
    def stages(self) -> list[Stage]:
        return [Stage(self.sample, self.select)]

    @property
    def half(self) -> int:
        return self.population_size // 2

    @property
    def max_leaders(self) -> int:
        return min(self.most_leaders or 3 * self.dim, self.population_size)

    def leader_count(self, model: MLSEDAModel) -> Array:
        return jnp.where(model.leaders > self.max_leaders, 1, model.leaders)

    def start(self, first: Population, context: Context) -> MLSEDAModel:
        population = first.best()
        return MLSEDAModel(population, *self.estimate(population, context), jnp.bool_(False), jnp.int32(1))

    def estimate(self, population: Population, context: Context) -> tuple[Array, Axes]:
        better = population.head(self.half)
        mean = self.estimate_mean(better, context)
        return mean, gaussian.principal_axes(self.estimate_covariance(better, mean, context))  # eq. 9

    def estimate_mean(self, better: Population, context: Context) -> Array:
        return gaussian.log_weighted_mean(better, self.half)  # eq. 5

    def estimate_covariance(self, better: Population, mean: Array, context: Context) -> Array:
        around = gaussian.mean(better, self.half) if self.covariance_around == "plain" else mean  # eq. 2
        return gaussian.covariance(better, self.half, around, context)  # eq. 3

    def sample(self, model: MLSEDAModel, context: Context) -> Proposal:
        def points(move: Move) -> Array:
            step = model.axes.lengths * move.along_axes + model.axes.into(move.offset) * move.along_offset
            return move.centre + model.axes.back(step)  # eq. 17

        def draw(draws: Draws) -> Array:
            strategies = (partial(self.leader_search, model, draws), partial(self.enhanced, model, draws))
            return either(model.stagnant, *strategies, points) if self.mls else points(strategies[1]())

        return Proposal(self.population_size, draw, model.population.x)

    def enhanced(self, model: MLSEDAModel, draws: Draws) -> Move:
        x, y = draws.own(model.population.x), draws.normal("y", self.dim)  # eqs. 11 and 13
        towards = jnp.where(draws.rows < self.half, 1, -1) * (draws.own(model.population.f) < jnp.inf)
        shift = self.des * towards[:, None] * draws.uniform("r", self.dim)  # eqs. 10 and 12
        return Move(jnp.broadcast_to(model.mean, x.shape), y, x - model.mean, shift)

    def leader_search(self, model: MLSEDAModel, draws: Draws) -> Move:
        x, leaders = draws.own(model.population.x), self.leader_count(model)
        drawn = draws.index("leader", leaders)  # The best stands in for a leader without a value.
        leader = take(model.population.x, jnp.where(take(model.population.f, drawn) < jnp.inf, drawn, 0))
        y, z = draws.normal("y", self.dim), draws.normal("z")
        r = draws.normal("r", 2) if self.pull == "normal" else draws.uniform("r", 2)
        origin = model.mean if self.translation_invariant else 0
        is_leader = draws.rows[:, None] < leaders
        takes_14 = ~is_leader if self.reading == "printed" else is_leader

        centre_14 = leader + r[:, :1] * (leader - origin) - r[:, 1:] * (x - origin)  # eq. 14
        centre_15 = x + jnp.abs(z) * (leader - x)  # eq. 15
        centre = jnp.where(takes_14, centre_14, centre_15)
        return Move(centre, jnp.where(takes_14, 0, y), leader - x, jnp.where(takes_14, y, 0))

    def select(self, model: MLSEDAModel, offspring: Population, context: Context) -> MLSEDAModel:
        stagnant = self.is_stagnant(model, offspring) & self.mls
        population = model.population.best_with(offspring, self.population_size)
        shrunk = model.axes._replace(lengths=model.axes.lengths * self.shrinkage(context.t))
        mean, axes = computed_if(~stagnant, lambda: self.estimate(population, context), (model.mean, shrunk))
        after_max = 1 if self.regrow_leaders else self.max_leaders + 1
        grown = jnp.where(model.leaders < self.max_leaders, model.leaders + 1, after_max)
        return MLSEDAModel(population, mean, axes, stagnant, jnp.where(stagnant, grown, model.leaders))

    def is_stagnant(self, model: MLSEDAModel, offspring: Population) -> Array:
        last_of_half = model.population.f[self.half - 1]
        counted = offspring.f[: self.half] if self.progress_from == "better" else offspring.f
        return (counted.min() >= last_of_half) & (last_of_half < jnp.inf)

    def shrinkage(self, t: Array) -> Array:
        """The factor on the axes' lengths in each stagnant generation."""
        return 1 - t  # eq. 16

    def centre(self, model: MLSEDAModel, context: Context) -> Array:
        return model.mean

    def adapted_values(self, model: MLSEDAModel, context: Context) -> dict[str, Any]:
        own = {"stagnant": model.stagnant, "leaders": self.leader_count(model)}
        return own | {"axis_lengths": model.axes.lengths, "population_size": self.population_size}

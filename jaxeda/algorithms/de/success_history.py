"""The generation that L-SHADE, jSO and LSHADE-RSP share. Equation numbers are those of IDE-EDA's paper."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxeda._jax.xla import after
from jaxeda.algorithms.de.memory import Memory, improvements
from jaxeda.algorithms.de.operators import archive_with, shrunk_archive, trial_points
from jaxeda.core.diagnostics import moments
from jaxeda.core.draws import Draws
from jaxeda.core.optimizer import Optimizer
from jaxeda.core.population import Population, check_sizes, linear_size, rounded
from jaxeda.core.repair import REPAIRS
from jaxeda.core.settings import choice, count
from jaxeda.core.stage import Context, Proposal, Stage


class SuccessHistoryModel(NamedTuple):
    population: Population
    """Sorted."""
    archive: Population
    memory: Memory


class SuccessHistoryDE(Optimizer, ABC):
    """Each point makes a trial, which replaces it unless it is worse, and the population shrinks linearly.

    This holds no algorithm's choices. Each algorithm states all of its own.
    """

    repair: str = choice("midpoint", REPAIRS)
    final_population_size: int = count(4, 4)
    archived: str = choice("parent", ["parent", "trial"])

    # What an algorithm states.

    memory_size: int
    pbest_ratio: float
    archive_ratio: float
    archive_room: int
    """The archive's rows for each point. It is fixed apart from the ratio, which can then be vmapped."""
    terminal_is_final: bool

    first_memory: ClassVar[tuple[float, float]]
    """F and CR."""
    memory_inertia: ClassVar[float]
    """The share of itself that a cell keeps when it is renewed."""
    archive_drops_worst: ClassVar[bool]
    """Otherwise a shrinking archive drops random entries."""

    @abstractmethod
    def pbest_share(self, t: Array) -> ArrayLike:
        """The share of the population from which pbest is drawn."""

    @abstractmethod
    def donor_greed(self) -> ArrayLike:
        """k in the donors' weights, k (N - rank) + 1."""

    @abstractmethod
    def factors(self, memory: Memory, draws: Draws, t: Array) -> tuple[Array, Array, Array]:
        """F, the factor Fw of the step towards pbest, and CR."""

    # The generation.

    def __post_init__(self) -> None:
        super().__post_init__()
        check_sizes(self.population_size, self.final_population_size)
        if isinstance(self.archive_ratio, float):
            self._resolve("archive_room", max(self.archive_room, math.ceil(self.archive_ratio)))

    @property
    def stages(self) -> list[Stage]:
        return [Stage(self.vary, self.select)]

    def elite_size(self, size: Array, t: Array) -> Array:
        return jnp.maximum(rounded(self.pbest_share(t) * size), 2)

    def archive_limit(self, size: Array) -> Array:
        return rounded(jnp.minimum(self.archive_ratio, self.archive_room) * size)

    def start(self, first: Population, context: Context) -> SuccessHistoryModel:
        empty = first.emptied(self.archive_room * self.capacity)
        return SuccessHistoryModel(first.best(), empty, Memory.filled(self.memory_size, *self.first_memory))

    def vary(self, model: SuccessHistoryModel, context: Context) -> Proposal:
        population = model.population
        elite = self.elite_size(population.size, context.t)

        def draw(draws: Draws) -> Array:
            factors, greed = self.factors(model.memory, draws, context.t), self.donor_greed()
            return trial_points(draws, population, model.archive, elite, greed, factors)  # eqs. 2 and 7

        return Proposal(population.size, draw, population.x)

    def select(self, model: SuccessHistoryModel, trials: Population, context: Context) -> SuccessHistoryModel:
        parents = model.population
        improved, gain = improvements(parents.f, trials.f)
        f, _, cr = self.factors(model.memory, context.draws, context.t_asked)
        memory = model.memory.updated(f, cr, gain, self.memory_inertia, self.terminal_is_final)  # eqs. 10-13
        arriving = parents if self.archived == "parent" else trials
        kept = archive_with(
            model.archive, arriving, improved, self.archive_limit(parents.size), context.draws
        )

        size = linear_size(self.population_size, self.final_population_size, context.t)  # eq. 9
        kept = shrunk_archive(kept, self.archive_limit(size), self.archive_drops_worst, context.draws)
        return SuccessHistoryModel(parents.best_of_pairs(trials, after(kept.x, size)), kept, memory)  # eq. 8

    def trimmed(self, model: SuccessHistoryModel, rows: int) -> SuccessHistoryModel:
        kept = model.archive.head(self.archive_room * rows)
        return SuccessHistoryModel(model.population.head(rows), kept, model.memory)

    def centre(self, model: SuccessHistoryModel, context: Context) -> Array:
        return moments(model.population)[0]

    def adapted_values(self, model: SuccessHistoryModel, context: Context) -> dict[str, Any]:
        memory = {"memory_f": model.memory.f, "memory_cr": model.memory.cr}
        return memory | {"population": model.population, "archive_size": model.archive.size}

"""L-SRTDE, the winner of CEC 2024."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.de.memory import Memory, improvements
from jaxeda.algorithms.de.operators import from_mutant, realised_rates
from jaxeda.algorithms.de.pools import Pools
from jaxeda.core.diagnostics import moments
from jaxeda.core.draws import Draws
from jaxeda.core.optimizer import Optimizer
from jaxeda.core.population import Population, check_sizes, floored_size
from jaxeda.core.repair import REPAIRS
from jaxeda.core.settings import choice, count
from jaxeda.core.stage import Context, Proposal, Stage
from jaxeda.kernels.differential import mutants, picked


class LSRTDEModel(NamedTuple):
    pools: Pools
    memory: Memory
    """Only its CR are drawn from."""


class LSRTDE(Optimizer):
    """The winner of CEC 2024: differential evolution steered by its success rate.

    It keeps two populations of size N. X holds the latest successful trials in a ring, and T the best points
    so far. With s the share of the last generation's trials that succeeded, each of N trials is

        v = X_i + F (T_b - X_i) + F (X_r1 - T_r2),    F ~ N(0.4 + 0.25 tanh(5 s), 0.02)

    crossed with X_i at a rate CR ~ N(a memory cell, 0.05). The target i and r2 are uniform, b is uniform
    among the best 0.7 exp(-7 s) N, and r1 has weight exp(-3 rank / N). A trial that is no worse than X_i
    joins T and overwrites the next slot of the ring. The next cell then moves halfway to the Lehmer mean of
    the crossover rates that the successes really had, weighted by their gains. N falls linearly.

    The authors' program writes each success into X at once. Here all trials of a generation are made from X
    as it was at the start, so that they can be evaluated together.

    Stanovov and Semenkin, "Success Rate-based Adaptive Differential Evolution L-SRTDE for CEC 2024
    Competition" (2024), <https://doi.org/10.1109/CEC60901.2024.10611907>.

    Args:
        population_size: the first N. By default 20 D.
        final_population_size: the last N.
        memory_size: the number of cells, which start at CR = 1.
        repair: "resample" by default.

    Examples:
        >>> import jaxeda
        >>> result = jaxeda.minimize(lambda x: (x**2).sum(), [(-5, 5)] * 3, method="l-srtde")
        >>> bool(result.fun < 1e-3)
        True
    """

    repair: str = choice("resample", REPAIRS)
    final_population_size: int = count(4, 4)
    memory_size: int = count(5, 1)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_sizes(self.population_size, self.final_population_size)

    @classmethod
    def default_population(cls, dim: int) -> int:
        return 20 * dim

    @property
    def stages(self) -> list[Stage]:
        return [Stage(self.vary, self.select)]

    def start(self, first: Population, context: Context) -> LSRTDEModel:
        return LSRTDEModel(Pools.of(first), Memory.filled(self.memory_size, f=1.0, cr=1.0))

    def factors(self, model: LSRTDEModel, draws: Draws) -> tuple[Array, Array]:
        """F and CR."""
        return model.pools.scale_factors(draws), model.memory.draw(draws, cr_std=0.05)[1]

    def vary(self, model: LSRTDEModel, context: Context) -> Proposal:
        pools = model.pools

        def draw(draws: Draws) -> Array:
            f, cr = self.factors(model, draws)
            x = picked(pools.newest.x, pools.targets(draws))
            t_b, x_r1, t_r2 = pools.points(pools.donors(draws))
            return jnp.where(from_mutant(draws, cr, self.dim), mutants(x, f, t_b, f, x_r1, t_r2), x)

        return Proposal(pools.size, draw, origin=picked(pools.newest.x, pools.targets(context.draws)))

    def select(self, model: LSRTDEModel, trials: Population, context: Context) -> LSRTDEModel:
        succeeded, before = model.pools.outcomes(trials, context.draws)
        f, _ = self.factors(model, context.draws)
        cr = realised_rates(context.draws, trials.size, lambda draws: self.factors(model, draws)[1], self.dim)
        memory = model.memory.updated_by_successes(f, cr, improvements(before, trials.f)[1], succeeded)
        size = floored_size(self.population_size, self.final_population_size, context.t)
        return LSRTDEModel(model.pools.renewed(trials, succeeded, size), memory)

    def trimmed(self, model: LSRTDEModel, rows: int) -> LSRTDEModel:
        return model._replace(pools=model.pools.head(rows))

    def centre(self, model: LSRTDEModel, context: Context) -> Array:
        return moments(model.pools.newest)[0]

    def adapted_values(self, model: LSRTDEModel, context: Context) -> dict[str, Any]:
        pools = model.pools
        return {"population": pools.newest, "success_rate": pools.success_rate, "memory_cr": model.memory.cr}

"""RDE26, the winner of CEC 2026."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda._jax.branches import computed_if, select
from jaxeda.algorithms.de.memory import Memory, improvements
from jaxeda.algorithms.de.operators import from_mutant, realised_rates
from jaxeda.algorithms.de.pools import Pools
from jaxeda.core.diagnostics import moments
from jaxeda.core.draws import Draws
from jaxeda.core.optimizer import Optimizer
from jaxeda.core.population import Population, check_sizes, floored_size
from jaxeda.core.repair import REPAIRS
from jaxeda.core.settings import choice, count, real
from jaxeda.core.stage import Context, Proposal, Stage
from jaxeda.kernels.differential import mutants, picked
from jaxeda.kernels.sampling import cauchy
from jaxeda.kernels.tiles import copy_rows

USUAL_RHO = 0.7


class RDE26Model(NamedTuple):
    pools: Pools
    memory: Memory
    rho: Array
    """The ordered mutation's share of the gains."""
    latest_f: Array
    latest_ordered: Array
    """For each slot of X: the value and the mutation of the latest trial that had it as its target."""


class RDE26(Optimizer):
    """The winner of CEC 2026: L-SRTDE with a greedier mutation late in the run, and a rare jitter.

    It keeps two populations of size N. X holds the latest successful trials in a ring, and T the best points
    so far. Each of N trials crosses a uniform target X_i with

        v = X_i + F (y1 - X_i) + F (y2 - y3)

    | | Standard mutation, as in `LSRTDE` | Ordered mutation |
    |--|--|--|
    | y1, y2, y3 | T_b, X_r1, T_r2 | the same three, best first |
    | b | uniform among the best 0.7 exp(-7 s) N | weight N - rank among the best 0.17 (1 - t/2) N |
    | r1; r2 | weight exp(-3 rank / N); uniform | weight N - rank for both |
    | F | N(0.4 + 0.25 tanh(5 s), 0.02) | Cauchy(cell, 0.1), given F > 0 and capped at 1 |
    | CR | N(cell, 0.05) | N(cell, 0.1), with one more cell that is fixed at F = CR = 0.9 |

    s is the last generation's success rate, and t the share of the budget that is spent. From t = 0.6 on, a
    trial is ordered with probability rho / (1 - t), where rho is that mutation's share of the gains, or 0.7
    unless both gained. A few trials add Cauchy noise to the coordinates that they keep of X_i. A trial that
    is no worse than X_i joins T and overwrites the next slot of the ring. N falls linearly.

    The authors' program writes each success into X at once. Here all trials of a generation are made from X
    as it was at the start, so that they can be evaluated together.

    Tao, Hu, Zhao, Zhang, Yang, Wang, Kawai and Takizawa, "RDE26-SOP" (2026), a competition entry without a
    paper, <https://github.com/SichenTao/CEC2026-BCSOP>. It builds on Stanovov and Semenkin's L-SRTDE,
    <https://doi.org/10.1109/CEC60901.2024.10611907>.

    Args:
        population_size: the first N. By default 14.5 D, which is the entry's 435 at D = 30, and at least 20.
        final_population_size: the last N.
        memory_size: the number of cells, which start at F = CR = 1.
        ordered_from: the t from which the ordered mutation is used.
        jitter_probability: the share of the trials that get the noise.
        jitter_scale: its scale, as a share of the box's width. The entry has 0.1 for a width of 200.
        repair: "resample" by default.

    Examples:
        >>> import jaxeda
        >>> result = jaxeda.minimize(lambda x: (x**2).sum(), [(-5, 5)] * 3, method="rde26")
        >>> bool(result.fun < 1e-3)
        True
    """

    repair: str = choice("resample", REPAIRS)
    final_population_size: int = count(4, 4)
    memory_size: int = count(5, 1)
    ordered_from: float = real(0.6, 0.0, 1.0)
    jitter_probability: float = real(0.02, 0.0, 1.0)
    jitter_scale: float = real(0.0005, 0.0, 1.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_sizes(self.population_size, self.final_population_size)

    @classmethod
    def default_population(cls, dim: int) -> int:
        return max(29 * dim // 2, 20)

    @property
    def stages(self) -> list[Stage]:
        return [Stage(self.vary, self.select)]

    def start(self, first: Population, context: Context) -> RDE26Model:
        memory = Memory.filled(self.memory_size, f=1.0, cr=1.0)
        never = jnp.full_like(first.f, jnp.inf), jnp.zeros(len(first.f), bool)
        return RDE26Model(Pools.of(first), memory, jnp.asarray(USUAL_RHO, first.f.dtype), *never)

    def factors(self, model: RDE26Model, draws: Draws, t: Array) -> tuple[Array, Array, Array]:
        """Whether each trial is ordered, its F and its CR."""
        ordered = (t >= self.ordered_from) & (draws.uniform("mutation")[:, 0] * (1 - t) < model.rho)
        standard = model.pools.scale_factors(draws), model.memory.draw(draws, cr_std=0.05)[1]
        return ordered, *select(ordered, model.memory.with_extra_cell(0.9).draw(draws), standard)

    def jittered(self, x: Array, draws: Draws, context: Context) -> Array:
        chosen = draws.uniform("jittered") < self.jitter_probability

        def moved() -> Array:
            noise = (
                self.jitter_scale
                * (context.upper - context.lower)
                * cauchy(draws.uniform("jitter", self.dim))
            )
            return jnp.where(chosen, x + noise, x)

        return computed_if(chosen.any(), moved, x)

    def vary(self, model: RDE26Model, context: Context) -> Proposal:
        pools = model.pools

        def draw(draws: Draws) -> Array:
            ordered, f, cr = self.factors(model, draws, context.t)
            donors = select(
                ordered, pools.ranked_donors(draws, 0.17 * (1 - context.t / 2)), pools.donors(draws)
            )
            x = picked(pools.newest.x, pools.targets(draws))
            y1, y2, y3 = pools.points_by_value(donors, ordered)
            v = mutants(x, f, y1, f, y2, y3)
            return jnp.where(from_mutant(draws, cr, self.dim), v, self.jittered(x, draws, context))

        return Proposal(pools.size, draw, origin=picked(pools.newest.x, pools.targets(context.draws)))

    def select(self, model: RDE26Model, trials: Population, context: Context) -> RDE26Model:
        pools, draws, t = model.pools, context.draws, context.t_asked
        succeeded, before = pools.outcomes(trials, draws)
        ordered, f, _ = self.factors(model, draws, t)
        cr = realised_rates(draws, trials.size, lambda draws: self.factors(model, draws, t)[2], self.dim)
        memory = model.memory.updated_by_successes(f, cr, improvements(before, trials.f)[1], succeeded)

        latest = model.latest_f, model.latest_ordered
        latest_f, latest_ordered = copy_rows(latest, pools.targets(draws), (trials.f, ordered), trials.size)
        rho = _share_of_gains(improvements(pools.newest.f, latest_f)[1], latest_ordered)

        size = floored_size(self.population_size, self.final_population_size, context.t)
        return RDE26Model(pools.renewed(trials, succeeded, size), memory, rho, latest_f, latest_ordered)

    def trimmed(self, model: RDE26Model, rows: int) -> RDE26Model:
        latest = model.latest_f[:rows], model.latest_ordered[:rows]
        return RDE26Model(model.pools.head(rows), model.memory, model.rho, *latest)

    def centre(self, model: RDE26Model, context: Context) -> Array:
        return moments(model.pools.newest)[0]

    def adapted_values(self, model: RDE26Model, context: Context) -> dict[str, Any]:
        rates = {"success_rate": model.pools.success_rate, "rho": model.rho}
        return rates | {
            "population": model.pools.newest,
            "memory_f": model.memory.f,
            "memory_cr": model.memory.cr,
        }


def _share_of_gains(gain: Array, ordered: Array) -> Array:
    gain = gain / jnp.where(gain.max() > 0, gain.max(), 1)
    own, other = jnp.where(ordered, gain, 0).sum(), jnp.where(ordered, 0, gain).sum()
    return jnp.where((own > 0) & (other > 0), own / jnp.maximum(own + other, 1), USUAL_RHO)

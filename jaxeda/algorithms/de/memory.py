"""The success history from which each point draws its scale factor F and crossover rate CR."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda._jax.branches import select
from jaxeda.core.draws import Draws, below
from jaxeda.kernels.differential import lehmer_means
from jaxeda.kernels.sampling import positive_cauchy
from jaxeda.kernels.tiles import lookup


class Memory(NamedTuple):
    """Cells that each hold an F and a CR, and are renewed in turn."""

    f: Array
    cr: Array
    terminal: Array
    """Cells whose successful CR were all 0. They give CR = 0."""
    position: Array

    @classmethod
    def filled(cls, cells: int, f: float, cr: float) -> "Memory":
        return cls(jnp.full(cells, f), jnp.full(cells, cr), jnp.zeros(cells, bool), jnp.int32(0))

    def with_last_cell(self, value: float) -> "Memory":
        """With `value` for F and CR in place of the last cell's."""
        last = jnp.arange(len(self.f)) == len(self.f) - 1
        return self._replace(
            f=jnp.where(last, value, self.f),
            cr=jnp.where(last, value, self.cr),
            terminal=self.terminal & ~last,
        )

    def with_extra_cell(self, value: float) -> "Memory":
        """With one more cell, which has `value` for F and CR."""
        longer = (jnp.pad(cells, (0, 1)) for cells in (self.f, self.cr, self.terminal))
        return Memory._make([*longer, self.position]).with_last_cell(value)

    def draw(self, draws: Draws, cr_std: float = 0.1) -> tuple[Array, Array]:
        """For each row, F from Cauchy(cell, 0.1) given F > 0, capped at 1, and CR from N(cell, cr_std)."""
        u = draws.uniform("memory", 2)
        cell = below(u[:, 0], len(self.f))
        f = jnp.minimum(positive_cauchy(u[:, 1], self.f, cell, 0.1), 1)
        cr = jnp.clip(lookup(self.cr, cell) + cr_std * draws.normal("cr")[:, 0], 0, 1)
        return f, jnp.where(lookup(self.terminal, cell), 0, cr)

    def updated(self, f: Array, cr: Array, gain: Array, inertia: float, final: bool) -> "Memory":
        """SHADE's update: after any gain, the next cell moves to the Lehmer means weighted by the gains.

        It keeps the share `inertia` of itself. Unless `final`, a terminal cell recovers when its turn brings
        a CR above 0.
        """
        (mean_f, mean_cr), (_, all_cr_zero) = lehmer_means([f, cr], gain)
        moved = self._with_next_cell(
            inertia * self.f + (1 - inertia) * mean_f,
            inertia * self.cr + (1 - inertia) * mean_cr,
            all_cr_zero | (self.terminal & final),
        )
        return select(gain.max() > 0, moved, self)

    def updated_by_successes(self, f: Array, cr: Array, gain: Array, succeeded: Array) -> "Memory":
        """L-SRTDE's update: after any success, F becomes its Lehmer mean and CR goes halfway to its own.

        If the successes were all ties, both means are 1.
        """
        mean_f, mean_cr = jnp.where(gain.max() > 0, lehmer_means([f, cr], gain)[0], 1)
        return select(
            succeeded.any(), self._with_next_cell(mean_f, (self.cr + mean_cr) / 2, self.terminal), self
        )

    def _with_next_cell(self, f: Array, cr: Array, terminal: Array) -> "Memory":
        cell = jnp.arange(len(self.f)) == self.position
        return Memory(
            jnp.where(cell, f, self.f),
            jnp.where(cell, cr, self.cr),
            jnp.where(cell, terminal, self.terminal),
            (self.position + 1) % len(self.f),
        )


def improvements(before: Array, after: Array) -> tuple[Array, Array]:
    """Where a finite value became less, and half of the gain, which cannot overflow. -inf gains nothing."""
    improved = (after < before) & (before < jnp.inf)
    gain = jnp.where(improved, before, 0) / 2 - jnp.where(improved, after, 0) / 2
    return improved, jnp.where(gain < jnp.inf, gain, 0)


def staged_factors(memory: Memory, draws: Draws, t: Array) -> tuple[Array, Array, Array]:
    """jSO's F, Fw and CR: the last cell is fixed at 0.9, and early steps are short and cross much."""
    f, cr = memory.with_last_cell(0.9).draw(draws)
    f = jnp.minimum(f, jnp.where(t < 0.6, 0.7, 1.0))
    cr = jnp.maximum(cr, jnp.where(t < 0.25, 0.7, jnp.where(t < 0.5, 0.6, 0.0)))
    return f, f * jnp.where(t < 0.2, 0.7, jnp.where(t < 0.4, 0.8, 1.2)), cr

"""The two populations of L-SRTDE and RDE26, and the donors that are drawn from them."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.core.draws import Draws
from jaxeda.core.population import Population, round_down
from jaxeda.kernels.differential import inverse, picked, picked_from_either, true_places
from jaxeda.kernels.sampling import exponential_index, linear_index
from jaxeda.kernels.selection import ranking
from jaxeda.kernels.tiles import refill_rows, rows_of, take

RANK_GREED = 3.0


class Donors(NamedTuple):
    """For each trial: its slots b of T, r1 of X and r2 of T."""

    b: Array
    r1: Array
    r2: Array


class Pools(NamedTuple):
    """X and T, which have the same size N."""

    newest: Population
    """X: the latest successful trials, in a ring."""
    best: Population
    """T: the best points so far, sorted."""
    slots: Array
    """The slot of X that has each rank."""
    ranks: Array
    """The rank of each slot of X."""
    cursor: Array
    """The slot of X that the next success overwrites."""
    success_rate: Array
    """s: the share of the last generation's trials that succeeded."""

    @classmethod
    def of(cls, first: Population) -> "Pools":
        best, order = first.best(), jnp.arange(len(first.f), dtype=jnp.int32)
        return cls(best, best, order, order, jnp.int32(0), jnp.asarray(0.5, first.f.dtype))

    @property
    def size(self) -> Array:
        return self.newest.size

    def head(self, rows: int) -> "Pools":
        cut = self._replace(slots=self.slots[:rows], ranks=self.ranks[:rows])
        return cut._replace(newest=self.newest.head(rows), best=self.best.head(rows))

    def targets(self, draws: Draws) -> Array:
        """The slot i of X that each trial starts from and must beat: uniform, with replacement."""
        return draws.index("target", self.size)

    def scale_factors(self, draws: Draws) -> Array:
        """F from N(0.4 + 0.25 tanh(5 s), 0.02). No draw reaches 0 or 1, which are 17 deviations away."""
        return 0.4 + 0.25 * jnp.tanh(5 * self.success_rate) + 0.02 * draws.normal("f")[:, 0]

    def donors(self, draws: Draws) -> Donors:
        """b uniform among the best 0.7 exp(-7 s) N, r1 with weight exp(-3 rank / N), and r2 uniform."""
        u_b, u_r1, u_r2 = draws.uniform("donors", 3).T
        b = linear_index(u_b, self._elite(0.7 * jnp.exp(-7 * self.success_rate)), 0.0, [self.targets(draws)])
        r1 = take(self.slots, exponential_index(u_r1, self.size, RANK_GREED, [take(self.ranks, b)]))
        return Donors(b, r1, linear_index(u_r2, self.size, 0.0, [jnp.minimum(b, r1), jnp.maximum(b, r1)]))

    def ranked_donors(self, draws: Draws, share: Array) -> Donors:
        """All three with weight N - rank, and b among the best `share` of N."""
        u_b, u_r1, u_r2 = draws.uniform("donors", 3).T
        elite = self._elite(share)
        b = linear_index(
            u_b, elite, 1 / jnp.maximum(self.size - elite + 1, 1).astype(u_b.dtype), [self.targets(draws)]
        )
        r1 = take(self.slots, linear_index(u_r1, self.size, 1.0, [take(self.ranks, b)]))
        return Donors(b, r1, linear_index(u_r2, self.size, 1.0, [jnp.minimum(b, r1), jnp.maximum(b, r1)]))

    def _elite(self, share: Array) -> Array:
        return jnp.maximum(self.best.valid(round_down(share * self.size)), 2)

    def points(self, donors: Donors) -> list[Array]:
        """T_b, X_r1 and T_r2."""
        return [
            picked(self.best.x, donors.b),
            picked(self.newest.x, donors.r1),
            picked(self.best.x, donors.r2),
        ]

    def points_by_value(self, donors: Donors, ordered: Array) -> list[Array]:
        """The same, but best first in the rows that are `ordered`."""
        b, r1, r2 = donors
        # T is sorted, so only the place of X_r1 among the other two needs the values.
        first = jnp.where(ordered, jnp.minimum(b, r2), b)
        second = b + r2 - first
        value = take(self.newest.f, r1)
        behind = (take(self.best.f, first) <= value).astype(jnp.int32) + (take(self.best.f, second) < value)
        place = jnp.where(ordered, behind, 1)
        of_best = [first, jnp.where(place == 0, first, second), second]
        return [picked_from_either(place == k, self.newest.x, self.best.x, r1, of_best[k]) for k in range(3)]

    def renewed(self, trials: Population, succeeded: Array, size: Array) -> "Pools":
        """The successes join T, and overwrite X in turn from the cursor on. Both keep their best `size`."""
        old, count, size = self.newest, succeeded.sum(dtype=jnp.int32), jnp.minimum(size, self.size)
        turn = jnp.arange(len(old.f), dtype=jnp.int32) - self.cursor
        turn = jnp.where(turn < 0, turn + old.size, turn)
        written, writer = old.live & (turn < count), take(true_places(succeeded)[0], turn)
        f = jnp.where(written, take(trials.f, writer), old.f)

        # Those that stay keep their order in the ring.
        slots = ranking(f, old.size)
        ranks = inverse(slots)
        staying, moved_to = true_places(ranks < size)

        def points(start: Array, height: int) -> Array:
            i = rows_of(staying, start, height)
            return picked_from_either(take(written, i), trials.x, old.x, take(writer, i), i)

        return Pools(
            newest=Population(refill_rows(old.x, size, points), take(f, staying), old.size).first(size),
            best=self.best.best_with(trials._replace(f=jnp.where(succeeded, trials.f, jnp.inf)), size),
            slots=take(moved_to, slots),
            ranks=take(ranks, staying),
            cursor=(self.cursor + count) % jnp.maximum(old.size, 1) % jnp.maximum(size, 1),
            success_rate=count.astype(f.dtype) / jnp.maximum(trials.size, 1),
        )

    def outcomes(self, trials: Population, draws: Draws) -> tuple[Array, Array]:
        """Which trials succeeded, by being no worse than their targets, and the targets' values."""
        before = take(self.newest.f, self.targets(draws))
        return (trials.f <= before) & (trials.f < jnp.inf), before

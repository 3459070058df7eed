"""jSO: L-SHADE with limits and weights that follow the budget."""

import math
from typing import ClassVar

from jax import Array
from jax.typing import ArrayLike

from jaxeda.algorithms.de.memory import Memory, staged_factors
from jaxeda.algorithms.de.success_history import SuccessHistoryDE
from jaxeda.core.draws import Draws
from jaxeda.core.settings import choice, count, real, switch


class JSO(SuccessHistoryDE):
    """Baseline: L-SHADE with cautious early steps and a weighted pull towards the best points.

    Each point x of N is crossed, at a rate CR, with

        v = x + Fw (pbest - x) + F (r1 - r2)

    and the trial replaces x unless it is worse. pbest is one of the best 0.25 (1 - t/2) N, r1 is uniform, and
    r2 is uniform over the population and an archive of replaced parents. N falls linearly, and the archive
    then drops random entries.

    F is from Cauchy(cell, 0.1) and CR from N(cell, 0.1). The cells start at F = 0.3 and CR = 0.8, the last is
    fixed at 0.9, and each in turn moves halfway to the Lehmer means of the successful values. With t the
    share of the budget that is spent:

        F <= 0.7 while t < 0.6;   CR >= 0.7 while t < 0.25, and >= 0.6 while t < 0.5
        Fw = 0.7 F while t < 0.2, 0.8 F while t < 0.4, and then 1.2 F

    Brest, Maučec and Bošković, "Single Objective Real-Parameter Optimization: Algorithm jSO" (2017),
    <https://doi.org/10.1109/CEC.2017.7969456>.

    Args:
        population_size: the first N. By default 25 ln(D) sqrt(D), and at least 20.
        repair: "midpoint" by default.
        final_population_size: the last N.
        memory_size: the number of cells.
        pbest_ratio: the largest share of N from which pbest is drawn.
        archive_ratio: the archive's size as a multiple of N, at most 3.
        archive_room: the rows kept for the archive, as a multiple of N. It grows to hold `archive_ratio`,
            unless that is traced, as in a `vmap`: then it is the ratio's limit.
        archived: what a success puts into the archive: the "parent", or the "trial".
        terminal_is_final: whether a cell whose successful CR were all 0 gives CR = 0 for good, or only until
            its next update.
        pbest_schedule: "falling" from `pbest_ratio` to half of it, or "rising" from half of it.

    Examples:
        >>> import jaxeda
        >>> result = jaxeda.minimize(lambda x: (x**2).sum(), [(-5, 5)] * 3, method="jso")
        >>> bool(result.fun < 1e-3)
        True
    """

    memory_size: int = count(5, 2)
    pbest_ratio: float = real(0.25, 0.0, 1.0)
    archive_ratio: float = real(1.0, 0.0, 3.0)
    archive_room: int = count(1, 1)
    terminal_is_final: bool = switch(False)
    pbest_schedule: str = choice("falling", ["falling", "rising"])

    first_memory: ClassVar[tuple[float, float]] = (0.3, 0.8)
    memory_inertia: ClassVar[float] = 0.5
    archive_drops_worst: ClassVar[bool] = False

    @classmethod
    def default_population(cls, dim: int) -> int:
        return max(20, round(25 * math.log(dim) * math.sqrt(dim)))

    def pbest_share(self, t: Array) -> ArrayLike:
        return self.pbest_ratio * (1 - t / 2 if self.pbest_schedule == "falling" else (1 + t) / 2)

    def donor_greed(self) -> ArrayLike:
        return 0.0

    def factors(self, memory: Memory, draws: Draws, t: Array) -> tuple[Array, Array, Array]:
        return staged_factors(memory, draws, t)

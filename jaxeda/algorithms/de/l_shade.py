"""L-SHADE, the winner of CEC 2014."""

from typing import ClassVar

from jax import Array
from jax.typing import ArrayLike

from jaxeda.algorithms.de.memory import Memory
from jaxeda.algorithms.de.success_history import SuccessHistoryDE
from jaxeda.core.draws import Draws
from jaxeda.core.settings import count, real, switch


class LSHADE(SuccessHistoryDE):
    """Baseline: differential evolution with a success history and a shrinking population.

    Each point x of N is crossed, at a rate CR, with

        v = x + F (pbest - x) + F (r1 - r2)

    and the trial replaces x unless it is worse. pbest is one of the best 0.11 N, r1 is uniform, and r2 is
    uniform over the population and an archive of replaced parents. F is from Cauchy(cell, 0.1) and CR from
    N(cell, 0.1). The cells start at 0.5, and each in turn becomes the Lehmer means of the successful values,
    weighted by their gains. N falls linearly, and the archive then drops random entries.

    The authors' C++ code lets a terminal cell recover, unlike the paper, and that is the default. Its version
    1.0.0, which gave the published results, archives the trial.

    Tanabe and Fukunaga, "Improving the Search Performance of SHADE Using Linear Population Size Reduction"
    (2014), <https://doi.org/10.1109/CEC.2014.6900380>.

    Args:
        population_size: the first N. By default 18 D.
        repair: "midpoint" by default.
        final_population_size: the last N.
        memory_size: the number of cells.
        pbest_ratio: the share of N from which pbest is drawn.
        archive_ratio: the archive's size as a multiple of N, at most 3.
        archive_room: the rows kept for the archive, as a multiple of N. It grows to hold `archive_ratio`,
            unless that is traced, as in a `vmap`: then it is the ratio's limit.
        archived: what a success puts into the archive: the "parent", or the "trial".
        terminal_is_final: whether a cell whose successful CR were all 0 gives CR = 0 for good, or only until
            its next update.

    Examples:
        >>> import jaxeda
        >>> result = jaxeda.minimize(lambda x: (x**2).sum(), [(-5, 5)] * 3, method="l-shade")
        >>> bool(result.fun < 1e-3)
        True
    """

    memory_size: int = count(6, 2)
    pbest_ratio: float = real(0.11, 0.0, 1.0)
    archive_ratio: float = real(2.6, 0.0, 3.0)
    archive_room: int = count(3, 1)
    terminal_is_final: bool = switch(False)

    first_memory: ClassVar[tuple[float, float]] = (0.5, 0.5)
    memory_inertia: ClassVar[float] = 0.0
    archive_drops_worst: ClassVar[bool] = False

    @classmethod
    def default_population(cls, dim: int) -> int:
        return 18 * dim

    def pbest_share(self, t: Array) -> ArrayLike:
        return self.pbest_ratio

    def donor_greed(self) -> ArrayLike:
        return 0.0

    def factors(self, memory: Memory, draws: Draws, t: Array) -> tuple[Array, Array, Array]:
        f, cr = memory.draw(draws)
        return f, f, cr

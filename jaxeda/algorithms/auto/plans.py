"""The plans of `auto`. Their names are stored in checkpoints, so a plan with other phases needs a new one.

What a phase leaves goes to the next, so a budget of 1 is a token: that phase lives on such leavings.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.auto.portfolio import Phase
from jaxeda.algorithms.de.success_history import SuccessHistoryModel
from jaxeda.algorithms.eda.e3_eda import E3EDA
from jaxeda.algorithms.eda.ide_eda import IDEEDA
from jaxeda.algorithms.es.cma_es import CMAES, CMAESModel
from jaxeda.algorithms.es.head_start import HeadStart
from jaxeda.algorithms.es.lm_ma_es import LMMAES
from jaxeda.algorithms.es.noisy_cma_es import NoisyCMAES
from jaxeda.algorithms.es.sep_cma_es import SepCMAES
from jaxeda.algorithms.local.coordinate_search import CoordinateSearch
from jaxeda.algorithms.local.multistart import Multistart
from jaxeda.algorithms.local.quasi_newton import QuasiNewton
from jaxeda.core.algorithm import PAPERS_BUDGET
from jaxeda.core.settings import MAX_BUDGET
from jaxeda.core.stage import Context

# In evaluations for each coordinate.
SCAN = 220
MIN_DESCENTS, MAX_DESCENTS = 200, 600
AMPLE_FOR_NOISE = 500
MAX_SKIPPED_DOUBLINGS = 4


def _part(auto: Any, algorithm: type, budget: int, **options: Any) -> Any:
    return algorithm(auto.bounds, budget=budget, **{"population_size": auto.population_size, **options})


def _alone(algorithm: type, auto: Any) -> list[Phase]:
    return [Phase(_part(auto, algorithm, auto.budget))]


def _noisy(auto: Any) -> list[Phase]:
    size = auto.population_size * (2 if auto.budget >= AMPLE_FOR_NOISE * auto.dim else 1)
    return [Phase(_part(auto, NoisyCMAES, auto.budget, population_size=size))]


def _bets(auto: Any, resumes: int | None = None) -> tuple[list[Phase], int]:
    """The coordinate search and the descents, and the budget that is left."""
    budget, dim = auto.budget, auto.dim
    scan = min(9 * budget // 10, SCAN * dim)
    allowance = min(max(45 * budget // 100, MIN_DESCENTS * dim), MAX_DESCENTS * dim)
    descents = max(min(budget - 1, allowance) - scan, 1)
    multistart = Multistart(auto.bounds, budget=descents, borrowed=allowance - descents)
    first = Phase(_part(auto, CoordinateSearch, scan), CoordinateSearch.finished)
    return [first, Phase(multistart, Multistart.finished, resumes)], budget - scan - descents


def _small(auto: Any) -> list[Phase]:
    """CMA-ES has the largest population that leaves 80 + 10 D generations, in which a run about converges."""
    bets, rest = _bets(auto, resumes=1)
    times = auto.budget // ((80 + 10 * auto.dim) * auto.population_size)
    skipped = min(max(times.bit_length() - 1, 0), MAX_SKIPPED_DOUBLINGS)
    return [*bets, Phase(_part(auto, HeadStart, rest, skipped=skipped))]


def _limited_memory(auto: Any) -> list[Phase]:
    bets, rest = _bets(auto, resumes=1)
    return [*bets, Phase(_part(auto, LMMAES, rest))]


def _large(auto: Any, from_a_guess: bool = False) -> list[Phase]:
    (phases, rest), budget, dim = _bets(auto), auto.budget, auto.dim
    second_try = min(max(budget - PAPERS_BUDGET * dim, 0), budget // 2) + 1
    share = rest - second_try
    if from_a_guess:
        phases, share = [*phases, Phase(_part(auto, CMAES, share - 1, doublings=0), _has_restarted)], 1
    e3_eda = _part(auto, E3EDA, share, population_size=max(18 * dim, 40), stagnation="printed")
    ide_eda = _part(auto, IDEEDA, second_try, population_size=IDEEDA.population_for_budget(dim, budget // 2))
    return [*phases, Phase(e3_eda, E3EDA.finished), Phase(ide_eda, outgrown=_has_shrunk)]


def _integers(algorithm: type, auto: Any) -> list[Phase]:
    """Descents are short, as the integers may be wrong. The last one finishes what the `algorithm` began."""
    box, budget = auto.bounds, auto.budget
    reals, scan = int((~box.layout.kinds.integer).sum()), min(3 * budget // 10, SCAN * auto.dim)
    first = Phase(_part(auto, CoordinateSearch, scan), CoordinateSearch.finished)
    if not reals:
        return [first, Phase(_part(auto, algorithm, budget - scan))]
    descent = min(budget // 6, (reals + 3) * (3 * reals + 8))
    local = Phase(QuasiNewton(box, budget=descent), QuasiNewton.finished)
    middle = Phase(_part(auto, algorithm, budget - scan - 2 * descent - 1), resumes=MAX_BUDGET)
    return [first, local, middle, local, Phase(CoordinateSearch(box, budget=1))]


def _has_restarted(_: CMAES, model: CMAESModel) -> Array:
    return model.run.progress.record < jnp.inf


def _has_shrunk(opt: IDEEDA, model: SuccessHistoryModel, context: Context) -> Array:
    """Whether the population, which cannot grow again, is far too small for the budget that is left."""
    return 4 * model.population.size < opt.population_size * (1 - context.t)


# Each with its tier. A budget that leads to one tier suffices for the plans of that tier and of those below.
PLANS: dict[str, tuple[int, Callable[[Any], list[Phase]]]] = {
    "cma-es": (0, partial(_alone, CMAES)),
    "diagonal": (0, partial(_alone, SepCMAES)),
    "noisy": (0, _noisy),
    "small": (1, _small),
    "limited memory": (1, _limited_memory),
    "integers": (1, partial(_integers, CMAES)),
    "integers, limited memory": (1, partial(_integers, LMMAES)),
    "large": (2, _large),
    "large, from a guess": (2, partial(_large, from_a_guess=True)),
}

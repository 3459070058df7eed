"""The default optimiser: a relay of others, chosen by the budget for each coordinate."""

import math

from jaxeda.algorithms.cma_es import CMAES
from jaxeda.algorithms.coordinate_search import CoordinateSearch
from jaxeda.algorithms.e3_eda import E3EDA
from jaxeda.algorithms.ide_eda import IDEEDA
from jaxeda.algorithms.quasi_newton import QuasiNewton
from jaxeda.core.algorithm import PAPERS_BUDGET
from jaxeda.core.optimizer import Optimizer
from jaxeda.core.relay import Relay
from jaxeda.core.settings import choice

# In evaluations for each coordinate.
LARGE_BUDGET = 5000
SCAN = 300
DESCENT = 150


class Auto(Relay):
    """The default: local searches and CMA-ES, or with a large budget E3-EDA and IDE-EDA.

    Below 5,000 D evaluations, a coordinate search solves what is separable, a quasi-Newton descent what is
    smooth, and CMA-ES gets the rest of the budget. From there on, E3-EDA runs until it converges, the descent
    polishes its result, and IDE-EDA gets what is left. `population_size` is CMA-ES's first size.
    """

    repair: str = choice("reflect", ["reflect"])

    @classmethod
    def default_population(cls, dim: int) -> int:
        return CMAES.default_population(dim)

    @classmethod
    def population_for_budget(cls, dim: int, budget: int) -> int:
        return cls.default_population(dim)

    @property
    def legs(self) -> list[Optimizer]:
        box, budget, dim, size = self.bounds, self.budget, self.dim, self.population_size
        if budget >= LARGE_BUDGET * dim:
            first_try = min(budget, max(PAPERS_BUDGET * dim, budget // 2))
            second_size = IDEEDA.population_for_budget(dim, budget // 2)
            # Up to the papers' budget, the last leg's own is a token: it lives on what the others leave.
            return [
                E3EDA(box, budget=first_try - DESCENT * dim - 1, population_size=max(18 * dim, 40)),
                QuasiNewton(box, budget=DESCENT * dim),
                IDEEDA(box, budget=budget - first_try + 1, population_size=second_size),
            ]
        scan = min(3 * budget // 10, SCAN * dim)
        if scan <= size + dim:
            return [CMAES(box, budget=budget, population_size=size)]
        descent = min(budget - scan - 1, DESCENT * dim)
        return [
            CoordinateSearch(box, budget=scan, population_size=size),
            QuasiNewton(box, budget=descent, borrowed=scan),
            CMAES(box, budget=budget - scan - descent, population_size=size),
        ]

    @property
    def most_asks(self) -> int:
        return sum(_most_asks(leg, self.budget) for leg in self.legs)


def _most_asks(leg: Optimizer, budget: int) -> int:
    """A bound on a leg's asks, should it get the whole budget."""
    size = leg.population_size
    if isinstance(leg, CoordinateSearch | QuasiNewton):
        return leg.most_asks
    if isinstance(leg, IDEEDA):  # two asks a generation, while the size falls linearly to 4
        return 2 * math.ceil(budget * math.log(size / 3.5) / (size - 4)) + 3
    return budget // size + 2

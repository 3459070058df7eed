"""The default optimiser: a relay of others, chosen by the budget for each coordinate."""

from typing import ClassVar

from jaxeda.algorithms.auto.cma_es_phases import HeadStart, OneRun
from jaxeda.algorithms.auto.plan import PLANS, PlannedPortfolio
from jaxeda.algorithms.eda.e3_eda import E3EDA
from jaxeda.algorithms.eda.ide_eda import IDEEDA
from jaxeda.algorithms.es.cma_es import CMAES
from jaxeda.algorithms.es.lm_ma_es import LMMAES
from jaxeda.algorithms.es.noisy_cma_es import NoisyCMAES
from jaxeda.algorithms.es.sep_cma_es import SepCMAES
from jaxeda.algorithms.local.coordinate_search import CoordinateSearch
from jaxeda.algorithms.local.multistart import Multistart
from jaxeda.algorithms.local.quasi_newton import QuasiNewton
from jaxeda.core.algorithm import MAX_FULL_DIM, PAPERS_BUDGET
from jaxeda.core.optimizer import Optimizer
from jaxeda.core.settings import choice, switch
from jaxeda.spaces.bounds import MAX_DIM
from jaxeda.spaces.layout import SOME_OPEN

# In evaluations for each coordinate.
LARGE_BUDGET = 5000
SCAN = 220
LEAST_DESCENTS, MAX_DESCENTS = 200, 600
AMPLE_FOR_NOISE = 500
# Above this dimension a full covariance is used only with this many evaluations for each of its D^2 entries.
MANY_DIMENSIONS, FOR_EACH_ENTRY = 100, 30


class Auto(PlannedPortfolio):
    """The default: two cheap bets, and then CMA-ES, or with a large budget E3-EDA and IDE-EDA.

    A coordinate search solves what is separable, and quasi-Newton descents what is smooth. Each first tests
    its premise with a few points. Below 5,000 D evaluations, CMA-ES gets the rest. From there on, E3-EDA
    runs until it converges, and IDE-EDA gets what is left.

    Those two need a box that holds the answer. So with an open side, a radius or whole numbers, CMA-ES
    serves every budget, and with an x0 or a very wide box one run of it goes before them. Above D = 100 and
    below 30 D² evaluations, LM-MA-ES takes its place. Above D = 2,000, sep-CMA-ES runs alone.

    Args:
        population_size: the size of the first batch, and CMA-ES's smallest. By default 4 + 3 ln D.
        repair: only "reflect".
        noisy: gives the whole budget to a CMA-ES whose population grows with the noise.

    Examples:
        >>> import jaxeda
        >>> result = jaxeda.minimize(lambda x: (x**2).sum(), [(-5, 5)] * 3, method="auto")
        >>> bool(result.fun < 1e-8)
        True
    """

    repair: str = choice("reflect", ["reflect"])
    noisy: bool = switch(False)

    largest_dim: ClassVar[int] = MAX_DIM

    @classmethod
    def default_population(cls, dim: int) -> int:
        return CMAES.default_population(dim)

    @classmethod
    def population_for_budget(cls, dim: int, budget: int) -> int:
        return cls.default_population(dim)

    def full_plan_for(self, x0_given: bool, radius_given: bool) -> str:
        layout = self.bounds.layout
        boxed = not (radius_given or layout.extent >= SOME_OPEN or layout.has_integers)
        if self.budget >= LARGE_BUDGET * self.dim and boxed and not self.noisy:
            return "large from a guess" if x0_given or layout.wide else "large"
        return "alone" if self.noisy or 3 * self.budget // 10 <= self.population_size + self.dim else "small"

    def plan_for(self, x0_given: bool, radius_given: bool) -> str:
        plan, dim = self.full_plan_for(x0_given, radius_given), self.dim
        if dim > MAX_FULL_DIM or (self.may_be_linear and self.budget < FOR_EACH_ENTRY * dim**2):
            return "diagonal alone" if plan == "alone" or dim > MAX_FULL_DIM else "limited memory"
        return plan

    @property
    def may_be_linear(self) -> bool:
        return self.dim > MANY_DIMENSIONS

    def legs_of(self, plan: str) -> list[Optimizer]:
        box, budget, dim, size = self.bounds, self.budget, self.dim, self.population_size
        if plan == "diagonal alone":
            return [SepCMAES(box, budget=budget, population_size=size)]
        if self.noisy:
            size *= 2 if budget >= AMPLE_FOR_NOISE * dim else 1
            return [NoisyCMAES(box, budget=budget, population_size=size)]
        if plan == "alone":
            return [CMAES(box, budget=budget, population_size=size)]
        if box.layout.has_integers:
            return self._legs_with_whole_numbers(CMAES if plan == "small" else LMMAES)

        # What a leg leaves goes to the next, so a budget of 1 is a token: that leg lives on such leavings.
        scan = min(9 * budget // 10, SCAN * dim)
        allowance = min(max(45 * budget // 100, LEAST_DESCENTS * dim), MAX_DESCENTS * dim)
        descents = max(min(budget - 1, allowance) - scan, 1)
        rest = budget - scan - descents
        bets: list[Optimizer] = [
            CoordinateSearch(box, budget=scan, population_size=size),
            Multistart(box, budget=descents, borrowed=allowance - descents),
        ]
        if plan == "small":
            return [*bets, HeadStart.for_run_of(budget, box, rest, size)]
        if plan == "limited memory":
            return [*bets, LMMAES(box, budget=rest, population_size=size)]
        second_try = min(max(budget - PAPERS_BUDGET * dim, 0), budget // 2) + 1
        share = rest - second_try
        near = [] if plan == "large" else [OneRun(box, budget=share - 1, population_size=size, doublings=0)]
        return [
            *bets,
            *near,
            E3EDA(box, budget=1 if near else share, population_size=max(18 * dim, 40), stagnation="printed"),
            IDEEDA(box, budget=second_try, population_size=IDEEDA.population_for_budget(dim, budget // 2)),
        ]

    def _legs_with_whole_numbers(self, main: type[Optimizer]) -> list[Optimizer]:
        """Descents are short, as the whole numbers may be wrong. The last one finishes what CMA-ES began."""
        box, budget, size = self.bounds, self.budget, self.population_size
        reals, scan = int((~box.layout.kinds.integer).sum()), min(3 * budget // 10, SCAN * self.dim)
        descent = min(budget // 6, (reals + 3) * (3 * reals + 8))
        first = CoordinateSearch(box, budget=scan, population_size=size)
        if not reals:
            return [first, main(box, budget=budget - scan, population_size=size)]
        middle = main(box, budget=budget - scan - 2 * descent - 1, population_size=size)
        local = QuasiNewton(box, budget=descent)
        return [first, local, middle, local, CoordinateSearch(box, budget=1)]

    def following(self, plan: str) -> Optimizer:
        return _Planned(self.bounds, budget=self.budget, **{**self.settings(), "chosen": plan})


class _Planned(Auto):
    """`Auto` on another plan than it would choose without a start."""

    chosen: str = choice("small", PLANS)

    @property
    def plan(self) -> str:
        return self.chosen

    def arranged(self, x0_given: bool, radius_given: bool) -> Optimizer:
        return self

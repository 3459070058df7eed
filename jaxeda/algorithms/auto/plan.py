"""What `auto` needs beyond a relay: plans, of which a run keeps one, and going on with a larger budget."""

import functools
import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.auto.portfolio import Portfolio, PortfolioModel
from jaxeda.algorithms.eda.e3_eda import E3EDAModel
from jaxeda.algorithms.eda.ide_eda import IDEEDA
from jaxeda.algorithms.es.cma_es import CMAESModel
from jaxeda.algorithms.es.lm_ma_es import LMMAESModel
from jaxeda.algorithms.es.sep_cma_es import SepCMAESModel
from jaxeda.algorithms.local.coordinate_search import CoordinateSearch
from jaxeda.algorithms.local.multistart import Multistart
from jaxeda.algorithms.local.quasi_newton import QuasiNewton
from jaxeda.core.algorithm import MAX_FULL_DIM
from jaxeda.core.optimizer import Optimizer
from jaxeda.core.stage import Context
from jaxeda.errors import InputError

# Each in the order of the budgets that they need.
FULL_PLANS = ("alone", "small", "large", "large from a guess")
LINEAR_PLANS = ("diagonal alone", "limited memory")
PLANS = FULL_PLANS + LINEAR_PLANS


class PlannedPortfolio(Portfolio):
    """A relay whose legs depend on its plan, which depends on the budget and the start."""

    def plan_for(self, x0_given: bool, radius_given: bool) -> str:
        """The plan of a run from such a start."""
        raise NotImplementedError

    def full_plan_for(self, x0_given: bool, radius_given: bool) -> str:
        """The same, if a full covariance were always affordable."""
        raise NotImplementedError

    @property
    def may_be_linear(self) -> bool:
        """Whether some budget would lead to a plan without a full covariance."""
        raise NotImplementedError

    def legs_of(self, plan: str) -> list[Optimizer]:
        """The optimisers that a plan runs in turn."""
        raise NotImplementedError

    def following(self, plan: str) -> Optimizer:
        """This optimiser, held to a plan."""
        raise NotImplementedError

    @property
    def plan(self) -> str:
        """The plan of a run without a start."""
        return self.plan_for(False, False)

    @property
    def legs(self) -> list[Optimizer]:
        return self.legs_of(self.plan)

    @property
    def _possible_plans(self) -> tuple[str, ...]:
        """Those that it chooses from some start, or may inherit from a smaller budget or a checkpoint."""
        if self.dim > MAX_FULL_DIM:
            return LINEAR_PLANS[:1]
        full = FULL_PLANS[: 1 + FULL_PLANS.index(self.full_plan_for(True, False))]
        return full + LINEAR_PLANS[: len(full)] if self.may_be_linear else full

    @functools.cached_property
    def capacity(self) -> int:
        plans = {self.full_plan_for(False, False), self.full_plan_for(True, True), "alone"}
        plans = plans if self.dim <= MAX_FULL_DIM else set()
        return max(leg.capacity for legs in (self.legs, *map(self.legs_of, plans)) for leg in legs)

    @property
    def most_asks(self) -> int:
        """From any start."""
        plans = {self.plan, self.plan_for(True, False), self.plan_for(True, True)}
        return max(sum(_most_asks(leg, self.budget) for leg in self.legs_of(plan)) for plan in plans)

    def arrangements(self) -> list[Optimizer]:
        return [self._on(plan) for plan in self._possible_plans]

    def arranged(self, x0_given: bool, radius_given: bool) -> Optimizer:
        return self._on(self.plan_for(x0_given, radius_given))

    def arranged_for(self, state: Any) -> Optimizer:
        """A run keeps the plan that it began with."""
        if self._has_own_legs:
            return self
        models = [type(leg) for leg in getattr(state.model, "legs", [])]
        if SepCMAESModel in models or LMMAESModel in models:
            plan = "diagonal alone" if len(models) == 1 else "limited memory"
        elif E3EDAModel in models:
            plan = "large from a guess" if CMAESModel in models else "large"
        else:
            plan = {0: "unknown", 1: "alone"}.get(len(models), "small")
        if plan not in self._possible_plans:
            raise InputError(
                f"this state needs a larger budget than {self.budget}, or is of another optimiser"
            )
        return self._on(plan)

    @property
    def _has_own_legs(self) -> bool:
        """A user's subclass may, and then has no other plan."""
        return type(self).legs is not PlannedPortfolio.legs

    def _on(self, plan: str) -> Optimizer:
        return self if plan == self.plan or self._has_own_legs else self.following(plan)

    def carried_over(
        self, stage: Array, model: PortfolioModel, blank: PortfolioModel, context: Context
    ) -> tuple[Array, PortfolioModel]:
        stage, model = super().carried_over(stage, model, blank, context)
        spans, began = self._spans(), model.began
        leg, first, _ = spans[-1]
        if isinstance(leg, IDEEDA):
            # Its population cannot grow again, so one that is far too small for what is left begins anew.
            left = 1 - self._local(len(spans) - 1, began[-1], context).t
            anew = (stage > first) & (4 * model.legs[-1].population.size < leg.population_size * left)
            began = began.at[-1].set(jnp.where(anew, context.evaluations, began[-1]))
            return jnp.where(anew, first, stage), model._replace(began=began)
        if len(spans) == 5:
            # The legs after CMA-ES only finish a run, so it takes over again.
            _, first, after = spans[2]
            return jnp.where((stage >= after) & (context.evaluations < self._end(2)), first + 1, stage), model
        if len(spans) == 3:
            # Descents that the old budget cut off go on, if CMA-ES has had no more than its token.
            (descent, its_first, _), own = spans[1], model.legs[1]
            token = (stage >= first) & (context.evaluations - began[-1] <= 1)
            cut_off = token & ~descent.finished(own) & (context.evaluations < self._end(1))
            stage = jnp.where(cut_off, its_first + descent.next_stage(stage, own, context), stage)
        return stage, model


def _most_asks(leg: Optimizer, budget: int) -> int:
    """A bound on a leg's asks, should it get the whole budget."""
    size = leg.population_size
    if isinstance(leg, CoordinateSearch):
        return leg.most_asks + (budget // leg.dim if leg.budget == 1 else 0)
    if isinstance(leg, QuasiNewton | Multistart):
        return leg.most_asks
    if isinstance(leg, IDEEDA):  # two asks a generation, while the size falls linearly to 4
        return 2 * math.ceil(budget * math.log(size / 3.5) / (size - 4)) + 3
    return budget // size + 2

"""The plain search of `minimize`: the optimiser gets the whole budget, and the best point is the answer."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxeda.algorithms import optimizer
from jaxeda.core.optimizer import Optimizer
from jaxeda.drivers.minimize.constraints import Constraints
from jaxeda.drivers.minimize.session import Session
from jaxeda.drivers.minimize.status import Answer
from jaxeda.drivers.minimize.stepper import Stepper
from jaxeda.spaces.box import Box


class Plan(NamedTuple):
    """What a search is given, all of it checked."""

    method: type[Optimizer]
    options: dict[str, Any]
    box: Box
    start: np.ndarray | None
    radius: np.ndarray | None
    key: jax.Array
    constraints: Constraints | None
    noisy: bool
    target: float | None

    @property
    def key_words(self) -> list[int]:
        return np.asarray(jax.random.key_data(self.key)).tolist()

    def optimizer(self, budget: int, population_size: int | None = None) -> Optimizer:
        size = population_size or self.options.get("population_size")
        size = self.method.population_for_budget(self.box.dim, budget) if size is None else size
        return optimizer(self.method, self.box, budget=budget, **{**self.options, "population_size": size})


class Search:
    """Goes on in steps. Between two, `memory` and the stepper's state are all that a checkpoint needs."""

    stepper: Stepper

    def __init__(self, plan: Plan, session: Session) -> None:
        self.plan, self.session = plan, session
        self.memory: dict[str, Any] = {}
        self._first_row = plan.box.default_start() if plan.start is None else plan.start

    @classmethod
    def share(cls, plan: Plan, budget: int) -> int:
        """How much of a budget is the optimiser's."""
        return budget

    @classmethod
    def tells_violation(cls, plan: Plan) -> bool:
        return False

    def begin(self, opt: Optimizer, device: Any) -> None:
        plan = self.plan
        self.stepper = Stepper.begin(
            opt, device, plan.key, plan.start, plan.radius, self.tells_violation(plan)
        )
        self._first_row = self.stepper.batch[0]

    def run(self, between_steps: Callable[[], None] = lambda: None) -> None:
        """Until the session has a status. In the middle of a step, that raises `Ended`."""
        while self.session.status is None:
            self.step()
            between_steps()

    def step(self) -> None:
        self.stepper.tell(self.session.evaluate(self.stepper.batch))

    def answer(self) -> Answer:
        """The result so far."""
        incumbent = self.session.incumbent
        row = incumbent.best_x
        if row is None:
            row = self._first_row.astype(self.plan.box.layout.dtypes[0])
        answer = Answer(row, incumbent.best_f, {})
        if self.plan.constraints and incumbent.best is None:
            return answer._replace(fields={"maxcv": math.inf})
        return answer.with_outcome(incumbent.best) if self.plan.constraints else answer

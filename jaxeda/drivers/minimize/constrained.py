"""The search under constraints: the optimiser explores, and local descents meet the constraints exactly."""

import numpy as np

from jaxeda.algorithms import CMAES, Auto
from jaxeda.drivers.minimize.constraints import MAXCV, VIOLATION, rank
from jaxeda.drivers.minimize.merit import augmented_lagrangian, feasible_first
from jaxeda.drivers.minimize.search import Plan, Search
from jaxeda.drivers.minimize.slsqp import Descent, Terrain, precision_of_values
from jaxeda.spaces.limits import WIDE

# Shares of the budget: the optimiser's, and the least that is kept for the descents after it.
EXPLORING, FINISHING = 0.7, 0.1
# A descent's allowance, in gradients: the first one's, and each hop's.
FIRST_DESCENT, HOP = 100, 40
# The share of hops that begin anywhere, and not near the best point.
FRESH_STARTS = 0.3
# A descent holds several matrices of D x D.
LARGEST_DESCENT = 2000


def real_coordinates(plan: Plan) -> np.ndarray:
    """Those that a descent moves."""
    if plan.box.dim > LARGEST_DESCENT:
        return np.arange(0)
    lower, upper = plan.box.limits(plan.box.layout.dtypes[0])
    kinds = plan.box.layout.kinds
    return np.flatnonzero((np.asarray(lower) < upper) & (True if kinds is None else ~kinds.integer))


def terrain_of(search: Search) -> Terrain:
    plan = search.plan
    dtype = np.dtype(plan.box.layout.dtypes[0])
    lower, upper = (np.asarray(side, float) for side in plan.box.limits(dtype))
    # A wide box says nothing about the size of a step.
    scale = np.where(upper - lower > WIDE, 1, (upper - lower) / 4) if plan.radius is None else plan.radius
    precision = search.memory.get("precision", float(np.finfo(dtype).eps))
    return Terrain(lower, upper, real_coordinates(plan), np.asarray(scale, float), dtype, precision)


def follows_lagrangian(plan: Plan) -> bool:
    """Whether the optimiser forgets old values, so that the function that it sees may change."""
    forgets = plan.method is CMAES or (plan.method is Auto and plan.noisy)
    return forgets and len(real_coordinates(plan)) > 0


def with_constrained_method(plan: Plan) -> Plan:
    """The local legs of `auto` know no constraints. The descents take their place, which leaves CMA-ES."""
    if plan.method is Auto and not plan.noisy and len(real_coordinates(plan)):
        plan.optimizer(1)  # Refuses the options that `auto` does not have.
        return plan._replace(method=CMAES, options={k: v for k, v in plan.options.items() if k != "noisy"})
    return plan


def note_precision(search: Search, outcomes: np.ndarray) -> None:
    if "precision" not in search.memory:
        search.memory["precision"] = precision_of_values(outcomes, search.stepper.batch.dtype)


def tell_merits(search: Search, outcomes: np.ndarray) -> np.ndarray:
    """Tells the optimiser its batch's outcomes, and returns the rows' order, the best first."""
    note_precision(search, outcomes)
    memory = search.memory.setdefault("merit", {})
    if follows_lagrangian(search.plan):
        values = augmented_lagrangian(outcomes, memory, search.plan.box.dim)
        search.stepper.tell(values)
        return np.argsort(values, kind="stable")
    memory.setdefault("soft", len(real_coordinates(search.plan)) > 0)
    values, violation = feasible_first(outcomes, memory)
    search.stepper.tell(values, violation)
    return np.lexsort((values, violation))


class ConstrainedSearch(Search):
    """A descent from the start, then the optimiser with a few descents on its way, then basin hopping."""

    @classmethod
    def share(cls, plan: Plan, budget: int) -> int:
        return max(int(EXPLORING * budget), 1) if len(real_coordinates(plan)) else budget

    @classmethod
    def tells_violation(cls, plan: Plan) -> bool:
        return not follows_lagrangian(plan)

    def step(self) -> None:
        session, memory = self.session, self.memory
        descends = len(real_coordinates(self.plan)) > 0
        if len(self.stepper.batch) and (
            not descends or session.left > FINISHING * session.budget or not session.incumbent.count
        ):
            self._explore(descends)
        elif memory.get("finished") != session.budget:
            if "leader" in memory:
                point, outcome = map(np.array, memory.pop("leader"))
                self._descend(point, outcome, session.left // 2)
            self._descend(session.incumbent.best_x, session.incumbent.best, session.left)
            memory["finished"] = session.budget
        else:
            self._hop()

    def _explore(self, descends: bool) -> None:
        session, memory, rows = self.session, self.memory, self.stepper.batch
        outcomes = np.array(session.evaluate(rows))
        if descends and "next_descent" not in memory:
            self._first_descent(rows, outcomes)
        best = tell_merits(self, outcomes)[0]
        if descends and self.stepper.told >= memory["next_descent"]:
            self._descend(rows[best], outcomes[best], session.budget // 25)
            memory["next_descent"] = 2 * self.stepper.told
        memory["leader"] = rows[best].tolist(), outcomes[best].tolist()

    def _first_descent(self, rows: np.ndarray, outcomes: np.ndarray) -> None:
        note_precision(self, outcomes)
        given = self.plan.start is not None and np.isfinite(np.delete(outcomes[0], [MAXCV, VIOLATION])).all()
        first = 0 if given else min(range(len(rows)), key=lambda i: rank(outcomes[i]))
        allowance = max(self.session.budget // 4, FIRST_DESCENT * (self.plan.box.dim + 1))
        slopes = self._descend(rows[first], outcomes[first], allowance).slopes
        if slopes is not None and not follows_lagrangian(self.plan):
            self.memory["merit"] = {"soft": slopes[1:].any(axis=1).tolist()}
        self.memory["next_descent"] = self.session.budget // 12

    def _descend(
        self, start: np.ndarray, outcome: np.ndarray, allowance: int, rough: bool = False
    ) -> Descent:
        session = self.session
        descent = Descent(session.evaluate, terrain_of(self), start, outcome, min(allowance, session.left))
        if session.status is None:
            descent.run(session.incumbent.best, rough)
        return descent

    def _hop(self) -> None:
        """A descent from a random point, mostly one that differs from the best in some coordinates."""
        incumbent, terrain = self.session.incumbent, terrain_of(self)
        rng = np.random.default_rng([*self.memory.setdefault("key", self.plan.key_words), incumbent.count])
        dim = len(terrain.lower)
        scale = np.minimum(
            np.maximum(terrain.scale, np.abs(incumbent.best_x) / 2), terrain.upper - terrain.lower
        )
        moved = rng.permutation(dim) < dim ** rng.random() + 0.5
        step = moved * scale * rng.normal(size=dim) * 10 ** rng.uniform(-1, 0.3)
        if rng.random() < FRESH_STARTS:
            step = rng.uniform(
                np.maximum(terrain.lower - incumbent.best_x, -4 * scale),
                np.minimum(terrain.upper - incumbent.best_x, 4 * scale),
            )
        start = np.clip(incumbent.best_x + step, terrain.lower, terrain.upper).astype(terrain.dtype)
        self._descend(start, self.session.evaluate(start[None])[0], HOP * (dim + 1), rough=True)

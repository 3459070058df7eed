"""The audit's questions, and the runs that answer them."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from jaxeda.core.settings import checked_integer
from jaxeda.drivers.run.run import run
from jaxeda.experiments.audit.landscapes import FAR, LANDSCAPES, NEAR, Place, placed
from jaxeda.experiments.audit.verdicts import Judgement, judge, log_gains
from jaxeda.experiments.study.study import Entry
from jaxeda.experiments.study.tasks import located, optimizer_for
from jaxeda.problems import Problem

BUDGET_PER_DIM = 2000
MAX_DIM = 100
# With fewer pairs, no outcome could reach the level of the test after the correction.
MIN_SEEDS = 10
MAX_SEEDS = 10_000


class Question(NamedTuple):
    """Is the error at `suspect` the same as at `control`?"""

    suspect: Place
    control: Place
    min_gain: float = 1.0
    """A change by a smaller factor does not count."""


QUESTIONS = {
    "translation": Question(Place(FAR, at_origin=True), Place(FAR)),
    # Averaging a uniform population favours the whole middle of the box, so the control lies there too.
    # The two problems still differ a little, which enough seeds would detect in any optimiser.
    "centre": Question(Place(0.0), Place(NEAR), min_gain=2.0),
}
# That preference for the middle is measured, but it is no fault.
MIDDLE = Question(Place(NEAR), Place(FAR))


class Audit(NamedTuple):
    label: str
    translation: Judgement
    centre: Judgement
    middle_gain: float
    """The gain from an optimum near the centre rather than far from it, over all the landscapes."""


class Auditor:
    """The audits of some entries. Bad input fails here, before anything runs."""

    def __init__(self, entries: Iterable[Entry], dim: int, budget: int | None, seeds: Sequence[int]) -> None:
        self.dim = checked_integer("--dim", dim, 2, MAX_DIM)
        self.budget = BUDGET_PER_DIM * dim if budget is None else budget
        self.seeds = seeds
        checked_integer("the number of seeds", len(seeds), MIN_SEEDS, MAX_SEEDS)
        places = dict.fromkeys(place for question in (*QUESTIONS.values(), MIDDLE) for place in question[:2])
        with jax.enable_x64(True):  # Also around imports, so that a user's constant arrays are float64.
            self.problems = {p: [placed(name, p, dim, self.budget) for name in LANDSCAPES] for p in places}
            self.entries = [located(entry, Path()) for entry in entries]
            for entry in self.entries:
                optimizer_for(entry, self.problems[MIDDLE.control][0], self.budget)

    @property
    def runs_per_entry(self) -> int:
        return len(self.problems) * len(LANDSCAPES) * len(self.seeds)

    def audit(self, entry: Entry, progress: Callable[[int], None] | None = None) -> Audit:
        """Audits one of `entries`."""

        def errors_on(problem: Problem) -> np.ndarray:
            with jax.enable_x64(True):
                opt = optimizer_for(entry, problem, self.budget)
            return run(opt, problem, self.seeds, progress=progress).error

        errors = {place: np.array([errors_on(p) for p in row]) for place, row in self.problems.items()}
        translation, centre = (
            judge(errors[suspect], errors[control], least) for suspect, control, least in QUESTIONS.values()
        )
        middle_gain = 10 ** log_gains(errors[MIDDLE.suspect], errors[MIDDLE.control]).mean()
        return Audit(entry.label, translation, centre, float(middle_gain))

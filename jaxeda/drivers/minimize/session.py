"""Evaluates what a search asks for: within the budget, from a checkpoint where it can, and until a stop."""

import itertools
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from jaxeda.drivers.minimize.incumbent import Incumbent
from jaxeda.drivers.minimize.objective import Evaluate
from jaxeda.drivers.minimize.status import REACHED, SPENT, STOPPED, TIMED_OUT

# Relative, and well below the step of a finite difference.
ROUNDING = 1e-11


class Ended(Exception):
    """Leaves a search once its session has a status."""


class Session:
    evaluator: Evaluate

    def __init__(self, incumbent: Incumbent, budget: int) -> None:
        self.incumbent, self.budget = incumbent, budget
        self.batches = 0
        self.status: int | None = None
        self.after_batch: Callable[[], bool] = lambda: False
        """Returns whether the user asks to stop."""
        self.finishes_steps = False
        """Whether a search gets the values of the last batch too, to be saved or to conclude with them."""
        self._saved: dict[bytes, deque[tuple[np.ndarray, Any]]] = defaultdict(deque)

    @property
    def left(self) -> int:
        return self.budget - self.incumbent.count

    @property
    def replaying(self) -> bool:
        return bool(self._saved)

    def replay(self, saved: Iterable[tuple[np.ndarray, Any]]) -> None:
        """Takes points with their outcomes, which the search is expected to ask for next."""
        for row, outcome in saved:
            self._saved[_key(row)].append((row, outcome))

    def evaluate(self, rows: np.ndarray, kept: list[Any] | None = None) -> Any:
        """Each row's outcome, also added to `kept`. Raises `Ended` if the run is over before that."""
        if self.status is not None:
            raise Ended
        outcomes = self._recalled(rows) if self._saved else self.evaluator(rows[: self.left], self.incumbent)
        self.batches += 1
        if kept is not None:
            kept.extend(outcomes)
        if not self._saved:
            self.decide(self.after_batch())
        if self.status is not None and not (self.finishes_steps and len(outcomes) == len(rows)):
            raise Ended
        return outcomes

    def decide(self, asked_to_stop: bool = False) -> None:
        if self.incumbent.reached_target():
            self.status = REACHED
        elif self.left <= 0:
            self.status = SPENT
        elif asked_to_stop:
            self.status = STOPPED
        elif self.incumbent.count and self.incumbent.should_stop():
            self.status = TIMED_OUT

    def _recalled(self, rows: np.ndarray) -> list[Any]:
        keys = (self._key_like(row, len(rows)) for row in rows)
        outcomes = {i: self._enter(key) for i, key in enumerate(keys) if key}
        missing = [i for i in range(len(rows)) if i not in outcomes]
        if missing:
            self.end_replay()
            missing = missing[: self.left]
        if missing and not self.incumbent.reached_target():
            outcomes.update(zip(missing, self.evaluator(rows[missing], self.incumbent), strict=False))
        return [outcomes[i] for i in sorted(outcomes)]

    def _key_like(self, row: np.ndarray, among: int) -> bytes | None:
        """That of this point, or of a next one that another processor or release rounded otherwise."""
        if (key := _key(row)) in self._saved:
            return key
        tolerance = ROUNDING * (np.abs(row) + np.abs(row).mean())
        next_keys = itertools.islice(self._saved, among)
        return next((key for key in next_keys if (np.abs(np.frombuffer(key) - row) <= tolerance).all()), None)

    def end_replay(self) -> None:
        """Counts what the search has not asked for: another processor or release may take another path."""
        while self._saved:
            self._enter(next(iter(self._saved)))

    def _enter(self, key: bytes) -> Any:
        row, outcome = self._saved[key].popleft()
        if not self._saved[key]:
            del self._saved[key]
        record, self.incumbent.record = self.incumbent.record, None
        try:
            return self.incumbent.add(row, outcome)
        finally:
            self.incumbent.record = record


def _key(row: np.ndarray) -> bytes:
    return row.astype(np.float64).tobytes()

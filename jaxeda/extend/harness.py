"""An optimiser on a small box, in an ask/tell loop, with all that it did on record.

The objectives are NumPy code, so all runs of a harness share one compiled `ask` and one `tell`.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxeda.algorithms import optimizer
from jaxeda.core.optimizer import Optimizer
from jaxeda.core.state import State
from jaxeda.spaces.box import Box

SEED = 5
FEWEST_GENERATIONS = 12


class CheckFailed(Exception):
    """The message says which property does not hold, and what usually causes that."""


def require(kept: Any, otherwise: str) -> None:
    if not kept:
        raise CheckFailed(otherwise)


@contextlib.contextmanager
def or_else(message: str) -> Iterator[None]:
    """Says what the failure of one of chex's assertions means."""
    try:
        yield
    except AssertionError as error:
        raise CheckFailed(message) from error


def bowl(x: Any) -> Any:
    return ((x - 1.25) ** 2 * np.arange(1, x.shape[-1] + 1, dtype=x.dtype)).sum(axis=-1)


class Trajectory(NamedTuple):
    batches: list[np.ndarray]
    """Each with its padding."""
    states: list[State]
    """The first, and the one after each `tell`."""
    points: np.ndarray
    values: np.ndarray


def ask_tell_loop(
    opt: Optimizer,
    objective: Callable[[np.ndarray], np.ndarray] = bowl,
    seed: int = SEED,
    padding: float | None = None,
    state: State | None = None,
) -> Trajectory:
    """An ask/tell loop to the end. With `padding`, the rows that do not count get that value, and move."""
    states = [opt.init(jax.random.key(seed)) if state is None else state]
    batches, points, values = [], [], []
    while not opt.done(states[-1]):
        batch, state = opt.ask(states[-1])
        x, size = np.asarray(batch.x), int(batch.size)
        require(size > 0, f"stage {state.stage} proposes no points, so the run would never end")
        told = objective(x[:size])
        batches.append(x)
        points.append(x[:size])
        values.append(told)
        if padding is not None:
            told = np.concatenate([told, np.full(len(x) - size, padding)])
            moved = np.where(np.arange(len(x))[:, None] < size, x, opt.bounds.limits(x.dtype)[0])
            state = state._replace(points=jax.device_put(moved))
        states.append(opt.tell(state, told))
        require(states[-1].evaluations > state.evaluations, "tell does not count its batch")
    return Trajectory(batches, states, np.concatenate(points), np.concatenate(values))


class Harness:
    """Build and use it under the x64 flag that is to be tried."""

    def __init__(
        self, cls: type[Optimizer], options: dict[str, Any], dim: int, dtype: str, budget: int | None
    ) -> None:
        self.cls, self.options, self.dtype = cls, options, dtype
        # Tenths are not float32 numbers, so rounding could push a point outside.
        self.lower, self.upper = np.linspace(-5.1, -2.3, dim), np.linspace(3.3, 6.7, dim)
        self.budget = 401 * dim + 200 if budget is None else budget
        if budget is None:
            self.budget = max(self.budget, FEWEST_GENERATIONS * self.built().population_size + 1)
        self.opt = self.built()

    def built(self, lower: np.ndarray | None = None, upper: np.ndarray | None = None) -> Optimizer:
        box = Box(self.lower if lower is None else lower, self.upper if upper is None else upper)
        return optimizer(self.cls, box.in_dtype(self.dtype), budget=self.budget, **self.options)

    @functools.cached_property
    def plain(self) -> Trajectory:
        """The run on the bowl, which the other runs are compared with."""
        return ask_tell_loop(self.opt)

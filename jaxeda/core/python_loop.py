"""`Optimizer.step` outside a trace, where its function may be a new object in every round.

`jax.jit` knows a function by its identity, so a lambda or a `vmap` written inside a loop would compile the
whole generation each time. Only a run's first function, and one that comes again, are compiled into it.
"""

import contextlib
import dataclasses
import weakref
from collections import Counter
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np

from jaxeda._jax.compiling import compilations
from jaxeda._jax.promotion import usual_promotion
from jaxeda.caller import warn_caller
from jaxeda.core.engine import Objective, as_planned, draws_of
from jaxeda.core.state import State

MAX_REMEMBERED = 8
MAX_COMPILING_STEPS = 6
# The latest functions of each run, by the id of its state's `evaluations`.
_recent: dict[int, list[Hashable]] = {}
# How many steps in a row have compiled something, for each kind of optimiser.
_compiling_steps: Counter[int] = Counter()


@dataclasses.dataclass(frozen=True)
class _Static:
    key: Hashable
    value: Any = dataclasses.field(compare=False)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Partitioned:
    """Any pytree as an argument of `jit`: its arrays are traced, and its other leaves are static."""

    arrays: list[Any]
    static: _Static = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, tree: Any, numbers: Any = np.generic) -> "Partitioned":
        leaves, structure = jax.tree.flatten(tree)
        traced = [isinstance(leaf, jax.Array | np.ndarray | numbers) for leaf in leaves]
        rest = structure, tuple((i, type(leaf), leaf) for i, leaf in enumerate(leaves) if not traced[i])
        key = object()  # What has no hash may change in place, so it is never the same again.
        with contextlib.suppress(TypeError):
            key = hash(rest), rest
        return cls([leaf for i, leaf in enumerate(leaves) if traced[i]], _Static(key, rest))

    def combined(self) -> Any:
        leaves, (structure, others) = list(self.arrays), self.static.value
        for i, _, leaf in others:
            leaves.insert(i, leaf)
        return structure.unflatten(leaves)


def step(
    opt: Any, state: State, functions: Any, args: Any, compiled: Callable[..., State], objective: Objective
) -> State:
    """`compiled(state, functions, args)`, of which the last two are partitioned, or its uncompiled equal."""
    functions, args = Partitioned.of(functions), Partitioned.of(args, np.generic | int | float | complex)
    key, recent, stepped = (functions.static, args.static), _recent.get(id(state.evaluations), []), None
    with compilations() as made:
        if recent and key not in recent:
            with contextlib.suppress(jax.errors.JAXTypeError):  # The function closes over a tracer.
                stepped = _by_ask_and_tell(opt, state, objective)
        stepped = stepped or compiled(state, functions, args)
    _recent[id(stepped.evaluations)] = [key, *(old for old in recent if old != key)][:MAX_REMEMBERED]
    weakref.finalize(stepped.evaluations, _recent.pop, id(stepped.evaluations), None)

    kind = hash(jax.tree.structure(opt))
    _compiling_steps[kind] = _compiling_steps[kind] + 1 if made else 0
    if _compiling_steps[kind] == MAX_COMPILING_STEPS:
        warn_caller(
            f"step has compiled {MAX_COMPILING_STEPS} times in a row, because its function or the shapes of "
            "its arguments keep changing. Define the function once, and pass what changes as `args`",
            RuntimeWarning,
        )
    return stepped


@usual_promotion()
def _by_ask_and_tell(opt: Any, state: State, objective: Objective) -> State:
    while True:
        batch, state = opt.ask(state)
        if not (size := int(batch.size)):
            return state
        rows = min(opt.capacity, 1 << (size - 1).bit_length())  # Each new shape compiles every operation.
        values = np.asarray(objective(state.points[:rows], draws_of(opt, state).span(0, rows)))[:size]
        state = opt.tell(state, *(values.T if values.ndim == 2 else [values]))
        if as_planned(opt, state).between_generations(state.stage, state.model):
            return state

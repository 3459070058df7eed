"""Passes a user's functions into a compiled program as data.

`jax.jit` knows a function by its identity, so a lambda or a `vmap` that is written inside a loop would
compile in every round. Here each new function is traced, which takes milliseconds, and known by what it
computes. The arrays that it closes over, and the numbers that have been seen to change, become arguments.
"""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from jaxeda._jax.programs import Place, Program, Trace, shapes_of

T = TypeVar("T")

# New programs in a row, for one optimiser, at which the user is told.
SUSPICIOUS = 4


class Form(NamedTuple):
    """A pytree without the values of its arrays."""

    tree: Any
    others: tuple[tuple[int, type, Any], ...]
    shapes: tuple[jax.ShapeDtypeStruct, ...]

    def filled(self, arrays: Any) -> Any:
        leaves = list(arrays)
        for place, _, leaf in self.others:
            leaves.insert(place, leaf)
        return self.tree.unflatten(leaves)


def _split(tree: Any, data: Any = Array | np.ndarray | np.generic) -> tuple[Form, list[Any]]:
    leaves, structure = jax.tree.flatten(tree)
    arrays = [leaf for leaf in leaves if isinstance(leaf, data)]
    others = tuple((i, type(leaf), leaf) for i, leaf in enumerate(leaves) if not isinstance(leaf, data))
    return Form(structure, others, tuple(shapes_of(arrays))), arrays


class _Unseen(Exception):
    """The compiled program calls a function with arguments of a form that it has not been traced for."""


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _StandIn:
    constants: list[list[Any]]
    arrays: list[Any]
    programs: tuple[tuple[Form, Program], ...] = dataclasses.field(metadata={"static": True})

    def __call__(self, *given: Any) -> Any:
        form, arrays = _split(given)
        for (known, program), constants in zip(self.programs, self.constants, strict=True):
            if known == form:
                return program(constants, [*arrays, *self.arrays])
        raise _Unseen(form)


class Caller:
    """What is known about the calls that one compiled function makes."""

    def __init__(self) -> None:
        self.forms: tuple[Form, ...] = ()
        self.numbers: dict[Hashable, dict[Place, Any]] = {}
        self.varying: dict[Hashable, set[Place]] = {}
        self.seen: set[int] = set()
        self.new_in_a_row = 0
        # A function that comes again is not traced again, as under `jax.jit`.
        self.recent = functools.lru_cache(maxsize=8)(self._traced)

    def run(self, compiled: Callable[..., T], functions: list[Any], args: tuple[Any, ...]) -> T:
        """`compiled(*stand_ins)`, where each stand-in is its function with `args` as the last arguments."""
        while True:
            stand_ins = [None if one is None else self._stand_in(one, args) for one in functions]
            try:
                result = compiled(*stand_ins)
            except _Unseen as unseen:
                self.forms = (*self.forms, unseen.args[0])
            else:
                self._count(hash(tuple(one.programs for one in stand_ins if one is not None)))
                return result

    def _stand_in(self, function: Any, args: tuple[Any, ...]) -> _StandIn:
        own, closed_over = _split(function)
        last, arrays = _split(args, Array | np.ndarray | np.generic | int | float | complex)
        flags = jax.numpy_rank_promotion.value, jax.numpy_dtype_promotion.value
        trace = self.recent if _hashable((own, last)) else self._traced
        traced = [trace(own, form, last, (*flags, jax.default_matmul_precision.value)) for form in self.forms]
        programs = tuple((form, program) for form, (program, _) in zip(self.forms, traced, strict=True))
        return _StandIn([constants for _, constants in traced], [*closed_over, *arrays], programs)

    def _traced(self, own: Form, given: Form, last: Form, flags: Hashable) -> tuple[Program, list[Any]]:
        first, second = len(given.shapes), len(given.shapes) + len(own.shapes)

        def call(*arrays: Array) -> Any:
            function = own.filled(arrays[first:second])
            return function(*given.filled(arrays[:first]), *last.filled(arrays[second:]))

        trace = Trace(call, [*given.shapes, *own.shapes, *last.shapes])
        outline, numbers = (given, trace.outline), trace.numbers
        before, varying = self.numbers.setdefault(outline, numbers), self.varying.setdefault(outline, set())
        varying.update(place for place in numbers if numbers[place].tobytes() != before[place].tobytes())
        return trace.program(varying)

    def _count(self, program: int) -> None:
        self.new_in_a_row = 0 if program in self.seen else self.new_in_a_row + 1
        self.seen.add(program)
        if self.new_in_a_row == SUSPICIOUS:
            warnings.warn(
                f"step has compiled a new program {SUSPICIOUS} times in a row, because its function or the "
                "shapes of its arguments keep changing. Define the function once, and pass what changes as "
                "arrays in `args`",
                RuntimeWarning,
                stacklevel=4,
            )


@functools.lru_cache(maxsize=64)
def caller_for(key: Hashable) -> Caller:
    """The record of the compiled function that `key` names."""
    return Caller()


def _hashable(value: Any) -> bool:
    try:
        hash(value)
    except TypeError:
        return False
    return True

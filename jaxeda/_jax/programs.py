"""Traced functions that are equal when they compute the same, so that a new closure compiles nothing."""

import contextlib
import hashlib
from collections.abc import Callable, Collection
from typing import Any

import jax
import numpy as np

from jaxeda._jax.compat import evaluated, new_variable

Place = tuple[int, int]
"""An equation of a jaxpr, and one of its operands."""


def shapes_of(tree: Any) -> Any:
    """What stands for these arrays when tracing."""

    def shape(leaf: Any) -> jax.ShapeDtypeStruct:
        kind = jax.typeof(leaf)
        return jax.ShapeDtypeStruct(kind.shape, kind.dtype, weak_type=kind.weak_type)

    return jax.tree.map(shape, tree)


class Program:
    """A jaxpr that takes what its function closed over as an argument. It is compared by its lowered text."""

    def __init__(self, jaxpr: Any, constants: list[Any], args: list[Any], results: Any) -> None:
        self._jaxpr, self._results = jaxpr, results
        lowered = jax.jit(lambda *both: self(*both), keep_unused=True).lower(shapes_of(constants), args)
        text = lowered.as_text()
        # The text does not say which Python function a callback leads to.
        opaque = jaxpr.effects or "callback" in text
        self._key = object() if opaque else (hashlib.sha256(text.encode()).digest(), results)

    def __call__(self, constants: list[Any], args: list[Any]) -> Any:
        return self._results.unflatten(evaluated(self._jaxpr, constants, *args))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Program) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


class Trace:
    """`function(*args)`, traced for a flat list of shapes."""

    def __init__(self, function: Callable[..., Any], args: list[Any]) -> None:
        self._traced: Any
        self._traced, results = jax.make_jaxpr(function, return_shape=True)(*args)
        self._signature = args, jax.tree.structure(results)

    @property
    def outline(self) -> tuple[Any, ...]:
        """The operations, without their numbers."""
        return tuple(equation.primitive.name for equation in self._traced.jaxpr.eqns), *self.numbers

    @property
    def numbers(self) -> dict[Place, Any]:
        """The scalars that are written into its outermost equations."""
        return {
            (i, j): np.asarray(operand.val, operand.aval.dtype)
            for i, equation in enumerate(self._traced.jaxpr.eqns)
            for j, operand in enumerate(equation.invars)
            if hasattr(operand, "val") and not operand.aval.shape and isinstance(operand.aval.dtype, np.dtype)
        }

    def program(self, varying: Collection[Place] = ()) -> tuple[Program, list[Any]]:
        """The program and its constants, which include the numbers at the `varying` places."""
        jaxpr, constants = self._traced.jaxpr, list(self._traced.consts)
        if varying:
            with contextlib.suppress(Exception):  # A JAX that refuses leaves the numbers in the program.
                return self._with_numbers_as_constants(sorted(varying))
        return Program(jaxpr, constants, *self._signature), constants

    def _with_numbers_as_constants(self, places: list[Place]) -> tuple[Program, list[Any]]:
        jaxpr = self._traced.jaxpr
        equations, added = list(jaxpr.eqns), []
        for i, j in places:
            operands = list(equations[i].invars)
            operands[j] = new_variable(operands[j].aval)
            equations[i] = equations[i].replace(invars=operands)
            added.append(operands[j])
        numbers = self.numbers
        constants = [*self._traced.consts, *(numbers[place] for place in places)]
        opened = jaxpr.replace(constvars=[*jaxpr.constvars, *added], eqns=equations)
        return Program(opened, constants, *self._signature), constants

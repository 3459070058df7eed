"""Whether a function is plainly pure JAX code, judged without calling it.

Tracing runs a function once and repeats that for ever, which would freeze its own noise and lose its side
effects. A trial call would itself be a side effect. So this reads the function's bytecode and everything
that it can reach, and whatever it does not recognise counts against compiling.
"""

import builtins
import dis
import functools
import itertools
import numbers
from collections.abc import Iterator
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

import jax
import numpy as np

MAX_OBJECTS = 5000

JITTED = type(jax.jit(abs))
PURE_BUILTINS = (abs, all, any, bool, dict, enumerate, float, int, len, list, map, max, min, pow, range)
PURE_BUILTINS += (reversed, round, slice, sorted, sum, tuple, zip, functools.partial, functools.reduce)  # type: ignore[assignment]
PURE_NUMPY = {"arange", "array", "asarray", "eye", "linspace", "ones", "zeros", "float32", "float64"}
WRITES = {"STORE_GLOBAL", "STORE_ATTR", "STORE_SUBSCR", "STORE_SLICE", "IMPORT_NAME", "LOAD_BUILD_CLASS"}
WRITES |= {"DELETE_GLOBAL", "DELETE_ATTR", "DELETE_SUBSCR", "DELETE_DEREF"}
# Methods that change a list, dict or array, and the parts of JAX that reach the host. jax.random is here
# because it draws other numbers in float64.
DOUBTFUL_NAMES = {
    "append",
    "extend",
    "insert",
    "pop",
    "popitem",
    "remove",
    "clear",
    "reverse",
    "sort",
    "update",
}
DOUBTFUL_NAMES |= {
    "setdefault",
    "fill",
    "put",
    "partition",
    "resize",
    "setfield",
    "byteswap",
    "tofile",
    "dump",
}
DOUBTFUL_NAMES |= {"debug", "experimental", "config", "pure_callback", "random", "load", "save", "savez"}


def is_pure_jax(fun: Any, args: Any) -> bool:
    """Whether `fun` uses JAX, and it and `args` reach nothing but JAX, constants and functions like it."""
    reader = _Reader()
    try:
        pure = reader.is_pure(fun) and reader.is_pure(args)
    except (ValueError, RecursionError):  # An empty closure cell, or very deep data.
        return False
    return pure and reader.uses_jax and not (reader.reaches_mutable and reader.assigns_in_place)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)


class _Reader:
    def __init__(self) -> None:
        self.seen: dict[int, Any] = {}
        self.uses_jax = self.reaches_mutable = self.assigns_in_place = False

    def is_pure(self, value: Any) -> bool:
        if value is None or isinstance(value, numbers.Number | str | np.generic) or id(value) in self.seen:
            return True
        self.seen[id(value)] = value
        if len(self.seen) > MAX_OBJECTS:
            return False
        if isinstance(value, jax.Array | JITTED):
            self.uses_jax = True
            return True
        self.reaches_mutable |= isinstance(value, np.ndarray | list | dict)
        if type(value) is np.ndarray:
            return not value.dtype.hasobject
        if type(value) in (tuple, list, dict):
            return all(map(self.is_pure, value.values() if isinstance(value, dict) else value))
        if isinstance(value, functools.partial):
            return self.is_pure((value.func, *value.args, *value.keywords.values()))
        if isinstance(value, ModuleType):
            return self._is_pure_module(value.__name__)
        if isinstance(value, FunctionType):
            return self._is_pure_function(value)
        is_math = isinstance(value, BuiltinFunctionType) and value.__module__ == "math"
        return is_math or any(value is known for known in PURE_BUILTINS)

    def _is_pure_module(self, name: str) -> bool:
        parts = name.split(".")
        is_jax = parts[0] in ("jax", "optax") and DOUBTFUL_NAMES.isdisjoint(parts)
        self.uses_jax |= is_jax
        return is_jax or name == "math"

    def _is_pure_function(self, fun: FunctionType) -> bool:
        home = fun.__globals__.get("__name__", "")
        if home.startswith("jax._src."):
            self.uses_jax = True
            # What vmap, grad and the like return is as pure as the function that they were given.
            wrapped = getattr(fun, "__wrapped__", None)
            return home.startswith("jax._src.numpy") if wrapped is None else self.is_pure(wrapped)
        code = fun.__code__
        cells = {
            name: cell.cell_contents
            for name, cell in zip(code.co_freevars, fun.__closure__ or (), strict=True)
        }
        if not all(map(self.is_pure, [*(fun.__defaults__ or ()), *(fun.__kwdefaults__ or {}).values()])):
            return False
        if not all(value is np or self.is_pure(value) for value in cells.values()):
            return False
        for step, following in itertools.pairwise(_instructions(code)):
            operation, name = step.opname, step.argval
            if operation in WRITES or (operation == "STORE_DEREF" and name in cells):
                return False
            if operation in ("LOAD_ATTR", "LOAD_METHOD") and (name in DOUBTFUL_NAMES or name.startswith("_")):
                return False
            self.assigns_in_place |= operation == "BINARY_OP" and step.argrepr.endswith("=")
            if operation == "LOAD_GLOBAL":
                value = fun.__globals__.get(name, getattr(builtins, name, builtins))
            elif operation == "LOAD_DEREF" and name in cells:
                value = cells[name]
            else:
                continue
            if not (_is_pure_numpy(following) if value is np else self.is_pure(value)):
                return False
        return True


def _is_pure_numpy(use: dis.Instruction) -> bool:
    if use.opname not in ("LOAD_ATTR", "LOAD_METHOD"):
        return False
    return use.argval in PURE_NUMPY or use.argval in ("pi", "e", "inf", "nan", "newaxis")

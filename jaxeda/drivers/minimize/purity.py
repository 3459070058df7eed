"""Whether a function is plainly pure JAX code, judged without calling it.

Tracing runs a function once and repeats that for ever, which would freeze its own noise and lose its side
effects. A trial call would itself be a side effect. So this reads the function's bytecode and everything
that it can reach, and whatever it does not recognise counts against it. That only shows that further calls
go unnoticed. Whether its program means the same is then shown by such calls, in `function.py`.
"""

import builtins
import dis
import functools
import itertools
import numbers
import operator
import zlib
from collections.abc import Callable, Iterator
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any, Self

import jax
import numpy as np

from jaxeda.problems import Problem

MAX_OBJECTS = 5000

JITTED = type(jax.jit(abs))
PURE_BUILTINS = (abs, all, any, bool, dict, enumerate, float, int, len, list, map, max, min, pow, range)
PURE_BUILTINS += (reversed, round, slice, sorted, sum, tuple, zip, functools.partial, functools.reduce)  # type: ignore[assignment]
PURE_NUMPY = {"arange", "array", "asarray", "eye", "linspace", "ones", "zeros", "float32", "float64"}
WRITES = {"STORE_GLOBAL", "STORE_ATTR", "STORE_SUBSCR", "STORE_SLICE", "IMPORT_NAME", "LOAD_BUILD_CLASS"}
WRITES |= {"DELETE_GLOBAL", "DELETE_ATTR", "DELETE_SUBSCR", "DELETE_DEREF"}
# Methods that change a list, dict or array, and the parts of JAX that reach the host. jax.random is here
# because it draws other numbers in float64.
DOUBTFUL_NAMES = set(
    """append extend insert pop popitem remove clear reverse sort update setdefault fill put partition resize
    setfield byteswap tofile dump debug experimental config pure_callback random load save savez""".split()  # noqa: SIM905
)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)


class Reach:
    """All that a function and its arguments can read."""

    def __init__(self, fun: Any, args: Any) -> None:
        self.seen: dict[int, Any] = {}
        self.uses_jax, self.assigns_in_place = isinstance(fun, Problem), False
        self._variables: list[Callable[[], Any]] = []
        try:
            pure = (self.uses_jax or self.is_pure(fun)) and self.is_pure(args)
        except (ValueError, RecursionError):  # An empty closure cell, or very deep data.
            pure = False
        self._mutable = [one for one in self.seen.values() if isinstance(one, np.ndarray | list | dict)]
        self.is_pure_jax = pure and self.uses_jax and not (self._mutable and self.assigns_in_place)
        """Whether it uses JAX, and reaches nothing but JAX, data and functions like it."""

    def watched(self) -> Self:
        self._before = self._contents()
        return self

    def has_changed(self) -> bool:
        """Since `watched`."""
        (objects, checksums), (old_objects, old_checksums) = self._contents(), self._before
        return checksums != old_checksums or not all(map(operator.is_, objects, old_objects))

    def _contents(self) -> tuple[list[Any], list[int]]:
        objects, checksums = [read() for read in self._variables], []
        for one in self._mutable:
            checksums.append(zlib.crc32(one.tobytes()) if isinstance(one, np.ndarray) else len(one))
            objects += [*one, *one.values()] if isinstance(one, dict) else one if type(one) is list else ()
        return objects, checksums

    def is_pure(self, value: Any) -> bool:
        if value is None or isinstance(value, numbers.Number | str | np.generic) or id(value) in self.seen:
            return True
        self.seen[id(value)] = value
        if len(self.seen) > MAX_OBJECTS:
            return False
        if isinstance(value, jax.Array | JITTED):
            self.uses_jax = True
            return True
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
        self._variables += [
            functools.partial(getattr, cell, "cell_contents") for cell in fun.__closure__ or ()
        ]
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
                self._variables.append(functools.partial(fun.__globals__.get, name))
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

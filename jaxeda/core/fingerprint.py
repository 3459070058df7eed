"""A digest of any value, which is the same in another process and on another version of Python.

Data counts by value. A library's function or class counts by its name, so that an upgrade changes nothing.
A user's counts by its syntax tree and by all that it reads from its closure and its modules.
"""

import dataclasses
import enum
import functools
import hashlib
import os
import re
from collections.abc import Iterator, Mapping, Set
from pathlib import Path
from types import FunctionType, MethodType, ModuleType
from typing import Any

import jax
import numpy as np

from jaxeda.core.source import definition_of, is_library
from jaxeda.scipy_constraints import Limited
from jaxeda.spaces.frozen import as_plain
from jaxeda.spaces.roles import is_a

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))
# What `namedtuple` adds to a class, apart from its fields' names and defaults.
_GENERATED = ("_make", "_replace", "_asdict", "_abc_impl")


def fingerprint(value: Any, by_attributes: bool = True) -> str | None:
    """None if it cannot be read. Without `by_attributes`, an object with no `==` counts by its class."""
    return _Reader(by_attributes).digest(value)


def source_fingerprint(value: Any) -> str | None:
    """For an algorithm or a problem, which each machine imports anew.

    So it passes over where its files are, and over its arrays' last digits. A class is the user's own also if
    they have installed it.
    """
    own = value.__module__.partition(".")[0] if isinstance(value, type) else None
    return _Reader(portable=True, own=None if own == "jaxeda" else own).digest(value)


def _hashed(data: Any) -> str:
    return hashlib.sha256(data.encode() if isinstance(data, str) else data).hexdigest()[:32]


@dataclasses.dataclass
class _Reader:
    by_attributes: bool = True
    portable: bool = False
    own: str | None = None
    seen: dict[int, tuple[Any, str]] = dataclasses.field(default_factory=dict)
    """Each value is kept, so that its id stays its own."""

    def digest(self, value: Any) -> str | None:
        try:
            with jax.ensure_compile_time_eval():
                return _hashed(self.text(value))
        except Exception:  # A traced array has no value yet, and a user's object may raise anything.
            return None

    def text(self, value: Any) -> str:
        value = value.item() if isinstance(value, np.generic) else value
        value = os.fspath(value) if isinstance(value, os.PathLike) else value
        if self.portable and isinstance(value, str) and os.path.isabs(value):
            value = Path(value).name if Path(value).suffix else "folder"
        if type(value) in _PLAIN:
            return ascii(value)
        if id(value) not in self.seen:
            self.seen[id(value)] = value, "itself"
            self.seen[id(value)] = value, _hashed(",".join(map(self.text, self.parts(value))))
        return self.seen[id(value)][1]

    def is_users(self, module: Any) -> bool:
        return isinstance(module, str) and (module.partition(".")[0] == self.own or not is_library(module))

    def parts(self, value: Any) -> list[Any]:
        match value:
            case np.ndarray() | jax.Array():
                array = np.asarray(as_plain(value))
                if array.dtype.hasobject:
                    return ["array", array.tolist()]
                if self.portable and array.dtype == np.float64:
                    noise = 1e-13 * np.abs(array[np.isfinite(array)]).max(initial=0)
                    array = np.where(np.abs(array) <= noise, 0, array.clip(-1e38, 1e38)).astype(np.float32)
                array = np.asarray(array, array.dtype.newbyteorder("<"), order="C")
                return [array.dtype.name, array.shape, _hashed(array.reshape(-1).view(np.uint8))]
            case enum.Enum():
                return [type(value).__name__, value.name, value.value]
            case str() | int() | float():
                return [type(value).__name__, repr(value)]
            case list() | tuple():
                return ["list", *value]
            case Mapping():
                return ["dict", *(x for key in sorted(value, key=self.text) for x in (key, value[key]))]
            case Set():
                return ["set", *sorted(map(self.text, value))]
            case ModuleType():
                return ["module", value.__name__]
            case functools.partial():
                return [value.func, value.args, value.keywords]
            case MethodType():
                return [value.__func__, value.__self__]
            case property():
                return [value.fget]
            case functools.cached_property():
                return [value.func]
            case type() if self.is_users(value.__module__):
                return [value.__name__, value.__bases__, dict(_members(value))]
            case FunctionType() if self.is_users(value.__globals__.get("__name__", "")):
                definition = definition_of(value.__code__)
                reads = dict(definition.reads(value, self.is_users))
                return [value.__name__, definition.text, value.__defaults__, value.__kwdefaults__, reads]
        return self.object_parts(value)

    def object_parts(self, value: Any) -> list[Any]:
        kind, name = type(value), getattr(value, "__qualname__", getattr(value, "__name__", None))
        package = (getattr(value, "__module__", None) or kind.__module__).partition(".")[0]
        if is_a(value, "scipy", "sparray", "spmatrix"):
            entries = value.tocoo(copy=True)
            entries.sum_duplicates()
            entries.eliminate_zeros()
            return [value.shape, np.array([entries.row, entries.col], np.int64), entries.data]
        if is_a(value, "pandas", "DataFrame", "Series"):
            return [value.to_numpy(), *(axis.tolist() for axis in value.axes)]
        if self.is_users(kind.__module__) or (dataclasses.is_dataclass(kind) and package != "jaxeda"):
            comparable = self.by_attributes or kind.__eq__ is not object.__eq__
            return [kind if self.by_attributes else kind.__name__, _attributes(value) if comparable else None]
        if callable(value) and isinstance(name, str) and "<" not in name and not self.is_users(package):
            return [package, name.rpartition(".")[2]]
        if isinstance(value, FunctionType):  # Made by a library, such as `jax.grad(f)` or an initialiser.
            code, wrapped = value.__code__, getattr(value, "__wrapped__", None)
            return [code.co_name, wrapped or dict(definition_of(code).reads(value, self.is_users))]
        if hasattr(value, "__wrapped__"):
            return [value.__wrapped__]
        if kind.__repr__ is object.__repr__ and self.by_attributes:
            return [kind.__name__, {k: v for k, v in _attributes(value).items() if not k.startswith("_")}]
        # By custom, a text in angle brackets does not give the value: it is of a file, a thread or a client.
        text = repr(value)
        shown = None if text.startswith("<") or " at 0x" in text else re.sub(r"\s+", "", text)
        return [kind.__name__, shown, *(self.functions_in(value, set()) if package == "jaxeda" else ())]

    def functions_in(self, value: Any, seen: set[int]) -> list[Any]:
        """The user's functions in one of our own objects, whose parts a later release may arrange anew."""
        if id(value) in seen or isinstance(value, type):
            return []
        seen.add(id(value))
        if isinstance(value, Limited):
            return [(self.functions_in(value.fun, set()), value.args, value.low, value.high)]
        is_ours = str(getattr(getattr(value, "func", value), "__module__", "")).startswith("jaxeda.")
        if isinstance(value, tuple):
            inside = list(value)
        elif is_ours:
            inside = [value.func] if isinstance(value, functools.partial) else [*_attributes(value).values()]
        else:
            return [value] if callable(value) else []
        return sorted((found for part in inside for found in self.functions_in(part, seen)), key=self.text)


def _members(cls: type) -> Iterator[tuple[str, Any]]:
    """What its body defines. What Python adds differs between its versions."""
    for name, member in vars(cls).items():
        place = member.__code__.co_qualname if isinstance(member, FunctionType) else ""
        written = place.endswith(f"{cls.__name__}.{name}")
        if written or not (name[0] == name[-1] == "_" or name in _GENERATED):
            yield name, member


def _attributes(value: Any) -> dict[str, Any]:
    """Without what is only cached, or left out of a dataclass's comparison."""
    if dataclasses.is_dataclass(value):
        return {one.name: getattr(value, one.name, None) for one in dataclasses.fields(value) if one.compare}
    state: Any = object.__getstate__(value)
    found = {**(state[0] or {}), **state[1]} if isinstance(state, tuple) else state or {}
    cached = functools.cached_property
    return {k: v for k, v in found.items() if not isinstance(getattr(type(value), k, None), cached)}

"""Between the continuous coordinates that an algorithm searches and the variables that a function gets.

A point has three forms. Its coordinates are continuous: a logarithm for a log scale, and anything within a
half of a whole number. Its numbers are rounded, with an index for a choice. Its values are the numbers, but
with a choice among numbers as that number itself.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.errors import InputError
from jaxeda.spaces.variables import MAX_INTEGER, Choice, Integer, Integral, Real, Variable


class Kinds(tuple[Variable | None, ...]):
    """The variable of each coordinate, or None for a plain real one."""

    anchor: tuple[np.ndarray, np.ndarray] | None = None
    """Coordinates on a log scale, and the very numbers that they are the logarithms of."""

    def _mask(self, holds: Callable[[Any], bool]) -> np.ndarray:
        return np.array([holds(kind) for kind in self], bool)

    @functools.cached_property
    def integer(self) -> np.ndarray:
        return self._mask(lambda kind: isinstance(kind, Integer | Choice))

    @functools.cached_property
    def log(self) -> np.ndarray:
        return self._mask(lambda kind: getattr(kind, "log", False))

    @functools.cached_property
    def choice(self) -> np.ndarray:
        return self._mask(lambda kind: isinstance(kind, Choice))

    @functools.cached_property
    def label(self) -> np.ndarray:
        return self._mask(lambda kind: isinstance(kind, Choice) and kind.table is None)

    @functools.cached_property
    def tables(self) -> dict[Choice, np.ndarray]:
        """Each choice among numbers, with its coordinates."""
        choices = {kind for kind in self if isinstance(kind, Choice) and kind.table is not None}
        return {one: self._mask(one.__eq__) for one in sorted(choices, key=self.index)}

    @functools.cached_property
    def _ends(self) -> np.ndarray:
        return np.array([kind.ends() if kind else (-np.inf, np.inf) for kind in self]).T

    def ends(self, dtype: Any) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest numbers, rounded inwards."""
        return self._ends_by_size[np.dtype(dtype).itemsize]

    @functools.cached_property
    def _ends_by_size(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        return {4: self._inner_ends(np.float32), 8: self._inner_ends(np.float64)}

    @functools.cached_property
    def _host_types(self) -> list[type]:
        return [_type_of(kind, int) or float for kind in self]

    def _inner_ends(self, dtype: Any) -> tuple[np.ndarray, np.ndarray]:
        largest = np.where(self.integer, MAX_INTEGER[np.dtype(dtype).name], np.finfo(dtype).max)
        exact = np.clip(self._ends, -largest, largest)
        low, high = exact.astype(dtype)
        low = np.where(low < exact[0], np.nextafter(low, high), low)
        return low, np.where(high > exact[1], np.nextafter(high, low), high)

    def limits(self, low: Any, high: Any) -> tuple[Any, Any]:
        """The coordinates' bounds from the numbers'. Each whole number gets an equal share."""
        half = np.where(self.integer, 0.5, 0)
        return self.coordinates(low - half), self.coordinates(high + half)

    def coordinates(self, numbers: Any) -> Any:
        xp = _module(numbers)
        return xp.where(self.log, xp.log(xp.where(self.log, numbers, 1)), numbers)

    def numbers(self, flat: Any) -> Any:
        xp = _module(flat)
        plain = xp.where(self.log, xp.exp(xp.where(self.log, flat, 0)), flat) if self.log.any() else flat
        if self.anchor is not None:
            coordinates, exact = (np.where(self.log, one, np.nan).astype(flat.dtype) for one in self.anchor)
            # An optimiser's own way to a value and back may cost the start its last digits.
            near = 4 * np.finfo(flat.dtype).eps * np.maximum(np.abs(coordinates), 1)
            plain = xp.where(xp.abs(flat - coordinates) <= near, exact, plain)
        low, high = self.ends(flat.dtype)
        return xp.minimum(xp.maximum(xp.where(self.integer, xp.floor(plain + 0.5), plain), low), high)

    def step(self, flat: Any) -> Any:
        """How far the next whole number is from this point, in coordinates. It is 0 for real ones."""
        xp = _module(flat)
        relative = xp.log1p(1 / xp.maximum(self.numbers(flat), 1))
        return xp.where(self.integer, xp.where(self.log, relative, 1), 0)

    def values(self, numbers: Any) -> Any:
        """As floats, even where `leaf` gives integers."""
        xp = _module(numbers)
        for one, mask in self.tables.items():
            table = xp.asarray(one.table, numbers.dtype)
            numbers = xp.where(mask, table[xp.where(mask, numbers, 0).astype(np.int32)], numbers)
        return numbers

    def numbers_of(self, values: Any) -> Any:
        """The inverse of `values`. A choice takes the index of the nearest of its numbers."""
        xp = _module(values)
        for one, mask in self.tables.items():
            nearest = xp.argmin(xp.abs(values[..., None] - xp.asarray(one.table, values.dtype)), axis=-1)
            values = xp.where(mask, nearest.astype(values.dtype), values)
        return values

    @functools.cached_property
    def _leaf_types(self) -> dict[tuple[int, int], Any]:
        return {}

    def leaf_type(self, start: int, stop: int) -> type | None:
        """`int` or `bool` if all these coordinates have values of that type."""
        if (start, stop) not in self._leaf_types:
            types = {_type_of(kind) for kind in self[start:stop]}
            self._leaf_types[start, stop] = types.pop() if len(types) == 1 else None
        return self._leaf_types[start, stop]

    def leaf(self, numbers: Any, start: int, stop: int) -> Any:
        """The values of some coordinates, as integers if all of them are."""
        kind, own = self.leaf_type(start, stop), self[start]
        dtype = kind and (jax.dtypes.canonicalize_dtype(kind) if isinstance(numbers, Array) else kind)
        if dtype and isinstance(own, Choice) and own.table is not None and set(self[start:stop]) == {own}:
            # Not by way of floats, which in float32 would round a large one.
            return _module(numbers).asarray(own.table, dtype)[numbers[..., start:stop].astype(np.int32)]
        values = self.values(numbers)[..., start:stop]
        return values.astype(dtype) if dtype else values

    def leaf_on_host(self, numbers: np.ndarray, start: int, stop: int, shape: tuple[int, ...]) -> Any:
        """The same with Python's numbers and the choices' own values, where an array cannot hold them."""
        lone, kinds = numbers.ndim == 1, self[start:stop]
        if lone and not shape:
            return _value(kinds[0], numbers[start])
        if self.label[start:stop].any():
            rows = numbers.reshape(-1, len(self))[:, start:stop]
            own = (_value(kind, number) for row in rows for kind, number in zip(kinds, row, strict=True))
            objects = np.fromiter(own, object).reshape(numbers.shape[:-1] + shape)
            return objects.tolist() if lone else objects
        leaf = self.leaf(numbers, start, stop).reshape(numbers.shape[:-1] + shape)
        if lone and len(shape) == 1 and leaf.dtype.kind == "f" and self.integer[start:stop].any():
            return MixedVector(leaf, self._host_types[start:stop])
        return leaf

    def without_labels(
        self, leaf: Any, start: int, stop: int, shape: tuple[int, ...], name: Callable[[int], str]
    ) -> Any:
        """A leaf of a user's point, with indices for labels. Arrays of numbers hold indices already."""
        kinds = self[start:stop]

        def number(i: int, value: Any) -> Any:
            kind = kinds[i]
            if not isinstance(kind, Choice) or isinstance(value, Array):
                return value
            index = kind.index(value)
            if index is None and not _holds_numbers(value):
                raise InputError(f"{name(start + i)} is {value!r:.80}, which is not in its {kind}")
            return value if index is None or kind.table is not None else index

        if not self.choice[start:stop].any() or _holds_numbers(leaf):
            return leaf
        if not shape:
            return number(0, leaf)
        if not isinstance(leaf, list | tuple | np.ndarray) or len(leaf) != len(kinds):
            raise InputError(f"{name(start)} begins {len(kinds)} variables, but the point has {leaf!r:.80}")
        return [number(i, value) for i, value in enumerate(leaf)]

    def checked(self, values: np.ndarray, name: Callable[[int], str]) -> np.ndarray:
        """The values of an x0, refused unless each variable can take its own."""
        rounded = np.where(self._mask(lambda kind: type(kind) is Integral), np.round(values), values)
        numbers = self.numbers_of(rounded)
        with np.errstate(over="ignore"):
            low, high = self._ends.astype(values.dtype)
        fits = (low <= numbers) & (numbers <= high) & (~self.integer | (np.floor(numbers) == numbers))
        fits &= np.isclose(self.values(numbers), rounded, rtol=1e-6, atol=0)
        for i in np.flatnonzero(~fits & self._mask(bool)):
            raise InputError(f"x0 is outside the bounds: {name(int(i))} is {values[i]:g}, not in {self[i]}")
        return rounded

    def check_range(self, dtype: str, name: Callable[[int], str]) -> None:
        largest = np.abs(np.where(np.isfinite(self._ends), self._ends, 0)).max(axis=0)
        info = np.finfo(dtype)
        too_fine = self.log & ((self._ends[0] < float(info.tiny)) | (largest > float(info.max)))
        for i in np.flatnonzero((self.integer & (largest > MAX_INTEGER[dtype])) | too_fine):
            limit = (
                f"whole numbers end at {MAX_INTEGER[dtype]:,}" if self.integer[i] else "its ends do not exist"
            )
            raise InputError(f"{name(int(i))}, {self[i]}, is too large for {dtype}, where {limit}")


class MixedVector(np.ndarray):
    """Floats, of which some are whole: one of those, taken alone, is an `int`.

    So both `range(x[0])` and `np.sin(x)` work. Slices and results of arithmetic hold plain floats.
    """

    types: list[type] | None = None

    def __new__(cls, values: np.ndarray, types: list[type] | None) -> "MixedVector":
        self = np.asarray(values).view(cls)
        self.types = types
        return self

    def __getitem__(self, index: Any) -> Any:
        item = np.asarray(self)[index]
        if self.types and isinstance(index, int | np.integer) and self.types[index] is not float:
            return self.types[index](item) if item.is_integer() else item
        return item

    def __iter__(self) -> Any:
        return (self[i] for i in range(len(self)))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __reduce__(self) -> tuple[Any, ...]:
        return MixedVector, (np.asarray(self), self.types)

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __str__(self) -> str:
        return str(np.asarray(self))

    def copy(self, order: Any = "C") -> "MixedVector":
        return MixedVector(np.array(self, order=order), self.types)

    def tolist(self) -> Any:
        return list(map(_plain, self)) if self.types else super().tolist()


def _plain(number: Any) -> Any:
    return number.item() if isinstance(number, np.generic) else number


def _module(array: Any) -> Any:
    return jnp if isinstance(array, Array) else np


def _holds_numbers(value: Any) -> bool:
    return isinstance(value, Array | np.ndarray | np.generic) and value.dtype.kind in "biuf"


def _type_of(kind: Variable | None, integral: type | None = None) -> type | None:
    if isinstance(kind, Choice):
        return int if kind.table is None else {"b": bool, "i": int}.get(kind.table.dtype.kind)
    if isinstance(kind, Integral):
        return integral
    return None if kind is None or isinstance(kind, Real) else int


def _value(kind: Variable | None, number: float) -> Any:
    return kind.value(number) if kind else float(number)

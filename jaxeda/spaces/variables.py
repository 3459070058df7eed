"""Kinds of variable, which can stand wherever a (low, high) pair can."""

import math
import numbers
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxeda.errors import InputError

MAX_CHOICES = 10_000
# Up to here, the halves between whole numbers are exact.
MAX_INTEGER = {"float32": 2**22, "float64": 2**51}


class Variable:
    """It is checked when it enters a `Box`, which knows its name."""

    def fault(self) -> str | None:
        """What is wrong with it, if anything."""
        raise NotImplementedError

    def ends(self) -> tuple[float, float]:
        """Its least and its greatest number."""
        raise NotImplementedError

    def value(self, number: float) -> Any:
        """What a Python function gets for one of its numbers."""
        raise NotImplementedError


@dataclass(frozen=True)
class _Range(Variable):
    low: Any
    high: Any
    log: bool = False

    def ends(self) -> tuple[float, float]:
        return -math.inf if self.low is None else float(self.low), (
            math.inf if self.high is None else float(self.high)
        )

    def fault(self) -> str | None:
        if not all(end is None or _is_real(end) for end in (self.low, self.high)):
            return "must have a number, or None, at each end"
        if not isinstance(self.log, bool | np.bool_):
            return "must have log=True or log=False"
        low, high = self.ends()
        if low > high:
            return "is empty: its lower end is above its upper end"
        if self.log and not 0 < low <= high < math.inf:
            return "has a logarithmic scale, so both ends must be finite and above 0"
        return None

    def __hash__(self) -> int:
        return hash(self.ends())


class Real(_Range):
    """A real variable. It can stand wherever a (low, high) pair can.

    Args:
        low: the lower end, or None for none.
        high: the upper end, or None for none.
        log: its logarithm is what is searched. Both ends must then be finite and above 0.
    """

    def value(self, number: float) -> float:
        return float(number)


class Integer(_Range):
    """A whole-number variable. It can stand wherever a (low, high) pair can.

    Args:
        low: the least value, or None for none.
        high: the greatest value, which is included, or None for none.
        log: its logarithm is what is searched. Both ends must then be finite and above 0.
    """

    def fault(self) -> str | None:
        if fault := super().fault():
            return fault
        finite = [end for end in self.ends() if math.isfinite(end)]
        if any(end % 1 for end in finite):
            return "must have whole numbers at its ends"
        if any(abs(end) > MAX_INTEGER["float64"] for end in finite):
            return f"is too large: the limit is {MAX_INTEGER['float64']:,}. Use None for no limit"
        return None

    def value(self, number: float) -> int:
        return int(number)


class Integral(Integer):
    """A whole number by SciPy's `integrality`: it stays in an array of floats, and an x0 is rounded."""


class Choice(Variable):
    """One of some values, in no order. It can stand wherever a (low, high) pair can.

    A Python function gets the value itself. An array holds the value if all values are numbers, and else its
    index.

    Args:
        values: a list of at most 10,000 values of any kind.

    Examples:
        >>> import jaxeda
        >>> space = {"layers": jaxeda.Integer(1, 8), "act": jaxeda.Choice(["relu", "tanh"])}
        >>> jaxeda.CMAES(space, budget=200).dim
        2
    """

    def __init__(self, values: Iterable[Any]) -> None:
        if isinstance(values, str | bytes | Set | Mapping) or not hasattr(values, "__len__"):
            raise InputError(f"Choice takes a list of values, such as ['relu', 'tanh']; got {values!r:.80}")
        if len(values) > MAX_CHOICES:  # type: ignore[arg-type]
            raise InputError(f"a Choice has at most {MAX_CHOICES:,} values. For a range, use Integer")
        self.values = tuple(values.tolist() if getattr(values, "ndim", 0) == 1 else values)  # type: ignore[attr-defined]
        self.table = _table(self.values)
        """The values as an array, or None if they are labels."""

    def __repr__(self) -> str:
        return f"Choice({list(self.values)!r:.200})"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Choice)
            and list(map(type, self.values)) == list(map(type, other.values))
            and all(map(_same, self.values, other.values))
        )

    def __hash__(self) -> int:
        return len(self.values)

    def fault(self) -> str | None:
        if not self.values:
            return "is empty"
        if self.table is not None and len(np.unique(self.table)) < len(self.table):
            return "has a number twice"
        return None

    def ends(self) -> tuple[float, float]:
        return 0.0, len(self.values) - 1.0

    def value(self, number: float) -> Any:
        return self.values[int(number)]

    def index(self, value: Any) -> int | None:
        """Where `value` is among the values. One of its own type comes first: 1 is not True."""
        found = [i for i, own in enumerate(self.values) if _same(own, value)]
        return min(found, key=lambda i: type(self.values[i]) is not type(value), default=None)


def _is_real(value: Any) -> bool:
    try:
        is_scalar = isinstance(value, numbers.Real) or (value.ndim == 0 and value.dtype.kind in "iuf")
        return is_scalar and not math.isnan(value)
    except (AttributeError, TypeError, OverflowError):
        return False


def _table(values: tuple[Any, ...]) -> np.ndarray | None:
    if all(isinstance(value, bool | np.bool_) for value in values):
        return np.array(values, bool)
    plain = (int, float, np.integer, np.floating)
    is_number = [isinstance(value, plain) and not isinstance(value, bool) for value in values]
    if all(is_number) and all(abs(value) < 2**53 for value in values):
        return np.array(
            values, int if all(isinstance(value, numbers.Integral) for value in values) else float
        )
    return None


def _same(a: Any, b: Any) -> bool:
    try:
        return a is b or (np.shape(a) == np.shape(b) and bool(np.all(a == b)))
    except (TypeError, ValueError):  # Such as ragged lists, which have no shape.
        return type(a) is type(b) and repr(a) == repr(b)

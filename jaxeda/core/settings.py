"""An optimiser's settings: declared with their ranges, checked once, and carried as a pytree.

Real-valued settings are the pytree's leaves, so they can be vmapped and changing one compiles nothing.
The others fix shapes or branches, and are part of the structure.
"""

import dataclasses
import functools
import math
import numbers
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, Self, dataclass_transform

import jax
import numpy as np

from jaxeda.errors import InputError, unknown_name
from jaxeda.spaces.box import is_traced, value_key

# Evaluations are counted in int32, which is all that JAX has with x64 off.
MAX_BUDGET = 2_000_000_000


def checked_integer(name: str, value: Any, least: int, most: int = MAX_BUDGET) -> int:
    """`value` as an int. 1e4 is accepted, and 2.5 and True are not."""
    if isinstance(value, np.ndarray | jax.Array) and value.ndim == 0 and not is_traced(value):
        value = value.item()
    whole = isinstance(value, int) or (isinstance(value, numbers.Real) and float(value).is_integer())
    if isinstance(value, bool) or not whole:
        raise InputError(f"{name} must be a whole number, got {value!r}")
    number = int(value)
    if number < least:
        raise InputError(f"{name} must be at least {least}, got {number}")
    if number > most:
        raise InputError(f"{name} must be at most {most}, got {number}")
    return number


def setting(check: Callable[[str, Any], Any], default: Any = dataclasses.MISSING, **traits: Any) -> Any:
    """A setting of any other kind. Its value must be hashable, and equal where it means the same.

    Args:
        check: `check(name, given)` returns the value to keep, or raises `InputError`.
        default: the value where none is given. Without one, the setting is required.
        **traits: `leaf=True` makes it a traced value, as `real` does.
    """
    return dataclasses.field(default=default, metadata={"check": check, **traits})


def real(default: float | None, least: float = 0.0, most: float = math.inf) -> Any:
    """A real-valued setting. In the stages it is a traced scalar: it can be vmapped, and cannot set a shape.

    Args:
        default: its value, or None for the optimiser to work out.
        least: a lower value is refused, unless it is traced.
        most: so is a higher one.
    """

    def check(name: str, value: Any) -> Any:
        if is_traced(value) or (value is None and default is None):
            return value
        if np.ndim(value) != 0 or np.asarray(value).dtype.kind not in "iuf":
            raise InputError(f"{name} must be one number, got {value!r}. For a sweep, use jax.vmap")
        if not (least <= value <= most and math.isfinite(value)):
            raise InputError(f"{name} must be a finite number in [{least}, {most}], got {value}")
        return float(value)

    return setting(check, default, leaf=True)


def count(default: int | None, least: int) -> Any:
    """A whole-number setting. It can set shapes, so another value compiles again.

    Args:
        default: its value, or None for the optimiser to work out.
        least: a lower value is refused.
    """
    return setting(
        lambda name, value: None if value is default is None else checked_integer(name, value, least), default
    )


def choice(default: str, options: Iterable[str]) -> Any:
    """A setting that is one of the names in `options`. It can choose a Python branch."""
    names = tuple(options)

    def check(name: str, value: Any) -> str:
        if value not in names:
            raise unknown_name(name, value, names)
        return str(value)

    return setting(check, default)


def switch(default: bool) -> Any:
    """A setting that is True or False. It can choose a Python branch."""

    def check(name: str, value: Any) -> bool:
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be True or False, got {value!r}")
        return bool(value)

    return setting(check, default)


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(dataclasses.field,))
class Settings:
    """Makes every subclass a frozen dataclass and a pytree, compared and hashed by value."""

    # The names of the attributes that the pytree holds. A copy may have others than its class.
    _static: ClassVar[tuple[str, ...]]
    _leaves: ClassVar[tuple[str, ...]]

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(cls, frozen=True, kw_only=True, eq=False)
        cls._leaves = tuple(field.name for field in cls._fields() if field.metadata.get("leaf"))
        cls._static = tuple(field.name for field in cls._fields() if field.name not in cls._leaves)

        def flatten(self: Any) -> tuple[list[Any], tuple[Any, ...]]:
            static = tuple(self._named(self._static).items())
            return [getattr(self, name) for name in self._leaves], (static, self._leaves)

        def unflatten(structure: tuple[Any, ...], leaves: Any) -> Any:
            return cls._of(dict(structure[0]), dict(zip(structure[1], leaves, strict=True)))

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)

    @classmethod
    def _of(cls, static: dict[str, Any], leaves: dict[str, Any]) -> Self:
        """JAX rebuilds pytrees with tracers and placeholders, so no check may run here."""
        self = object.__new__(cls)
        vars(self).update(static | leaves, _static=tuple(static), _leaves=tuple(leaves))
        return self

    def _named(self, names: Iterable[str]) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    @classmethod
    def _fields(cls) -> tuple[dataclasses.Field[Any], ...]:
        return dataclasses.fields(cls)  # type: ignore[arg-type]

    def __post_init__(self) -> None:
        for field in self._fields():
            if "check" in field.metadata:
                self._resolve(field.name, field.metadata["check"](field.name, getattr(self, field.name)))

    def _resolve(self, name: str, value: Any) -> None:
        """Fills in a setting while the object is being built."""
        object.__setattr__(self, name, value)

    def _with(self, **changes: Any) -> Self:
        """A copy with values that need no check. One that is no setting joins the pytree's structure."""
        leaves = {name: changes.pop(name, getattr(self, name)) for name in self._leaves}
        return self._of(self._named(self._static) | changes, leaves)

    @functools.cached_property
    def _value(self) -> tuple[Any, ...]:
        return value_key(self)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._value == other._value

    def __hash__(self) -> int:
        return hash(self._value)

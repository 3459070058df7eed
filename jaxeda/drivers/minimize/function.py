"""A user's function, which is compiled only for as long as that gives what the user's own calls give."""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxeda._jax.promotion import usual_promotion
from jaxeda._jax.x64 import closures_as_views
from jaxeda.caller import warn_caller
from jaxeda.drivers.minimize.program import Program
from jaxeda.drivers.minimize.purity import Reach
from jaxeda.drivers.minimize.workers import Call
from jaxeda.spaces.box import Box
from jaxeda.spaces.layout import Layout
from jaxeda.spaces.limits import WIDE

RANDOM = "its JAX random numbers depend on the x64 flag: draw them with a dtype, or set jax_enable_x64"
PRECISION = "it is that sensitive to JAX's float32 or int32, in which you would call it: set jax_enable_x64"
INTEGERS = "JAX's integers and flags have other arithmetic than Python's, as in 10 ** -3 and True + True"
FROZEN = "tracing freezes its random numbers, or what it reads changes during the run"
RAISES = "a plain call raises"
CHANGED = "what it reads changes during the run"

# As shares of a value's size: what a plain call in lower precision may lose, in its eps, and at the most.
ROUNDINGS, LARGEST_ROUNDING = 100, 0.01


class UserFunction:
    def __init__(self, call: Call, name: str, layout: Layout, vectorized: bool = False) -> None:
        self.call, self.name, self.layout, self.vectorized = call, name, layout, vectorized
        self.program: Program | None = None
        """What stands in for `call`, if anything does."""
        self.remark = ""
        self.insists = False
        """Whether the user has asked for the program, which then stays in spite of a difference."""
        self.misleads = False
        """Whether such a program has been seen to be another function."""
        self.reach: Reach | None = None
        """What the program has frozen, where other code of the user's runs that could change it."""
        self._checkable: Program | None = None

    def adopt(self, program: Program, box: Box, device: Any, probes: np.ndarray) -> None:
        """Takes the program, unless it differs from plain calls at these rows."""
        values = program(probes)
        self.program = self._checkable = program
        self._box, self._device, self._given = box, device, self.call
        self._as_jax, self._x64 = False, bool(jax.enable_x64.value)
        # Sound JAX code may need an array's `at`, or float64. Its user then calls it in that way.
        for x64, as_jax in itertools.product(dict.fromkeys([self._x64, program.x64]), (False, True)):
            if self._accepts(probes[0], as_jax, x64):
                if (as_jax, x64) != (False, self._x64):
                    self.call = Call(self._called, (as_jax, x64))
                self._as_jax, self._x64 = as_jax, x64
                break
        causes = map(self._difference, probes, values)
        # Far from the answer a value may well overflow float32, and that misleads no search.
        if cause := next((one for one in causes if one not in (None, PRECISION)), None):
            self._differs(cause)

    def is_compiled(self) -> bool:
        """Whether the program may stand in for a call made now."""
        if self.reach is not None and self.reach.has_changed():
            # From here on a call by itself may mean nothing, so none is made to check a value.
            self.reach = self._checkable = None
            self._differs(CHANGED)
        return self.program is not None

    def at(self, row: np.ndarray) -> Any:
        if self.is_compiled() and self.program:
            return self.program(row[None])[0]
        return self.call(self.layout.on_host(row[None] if self.vectorized else row))

    def corrected(self, row: np.ndarray, value: float | None = None) -> np.ndarray | None:
        """None if a plain call at `row` confirms the value, by default the program's. Else what it gives."""
        self.is_compiled()
        if self._checkable is None or (value is None and self.program is None):
            return None
        reported = self._checkable(row[None])[0] if value is None else np.array(value)
        if not (cause := self._difference(row, reported)):
            return None
        if self.program is not None and (value is None or self._difference(row, self.program(row[None])[0])):
            self._differs(cause)
        if self.insists and _is_excused(cause):
            return None
        return np.array([np.nan]) if cause.startswith(RAISES) else self._plain(row, self._as_jax, self._x64)

    def _differs(self, cause: str) -> None:
        if self.insists:
            remark = f"Compiled, {self.name} gives other values than a plain call."
            self.misleads |= not _is_excused(cause)
        else:
            remark = f"{self.name} is not compiled, since that would change its values."
            self.program = None
        if not self.remark:
            self.remark = f"{remark[0].upper()}{remark[1:]} The likely cause: {cause}."
            warn_caller(self.remark, RuntimeWarning)

    def _called(self, point: Any, as_jax: bool, x64: bool) -> Any:
        arrays: Any = np.ndarray if self.layout.frozen else np.ndarray | int | float
        with jax.enable_x64(x64), jax.default_device(self._device), usual_promotion(), closures_as_views:
            if as_jax:
                point = jax.tree.map(lambda one: jnp.asarray(one) if isinstance(one, arrays) else one, point)
            return np.asarray(self._given(point))

    def _plain(self, row: np.ndarray, as_jax: bool, x64: bool) -> np.ndarray:
        point = self.layout.on_host(row[None] if self.vectorized else row)
        try:
            with np.errstate(all="ignore"):
                return self._called(point, as_jax, x64).astype(float).ravel()
        except ArithmeticError:  # Python's numbers raise where an array's give no finite value.
            return np.array([np.nan])

    def _accepts(self, row: np.ndarray, as_jax: bool, x64: bool) -> bool:
        try:
            self._plain(row, as_jax, x64)
        except Exception as error:
            return not isinstance(error, TypeError | AttributeError | Warning)
        return True

    def _difference(self, row: np.ndarray, value: np.ndarray) -> str | None:
        """The likely cause, if a plain call differs from this value by more than its own rounding."""
        program, value = self._checkable, value.astype(float).ravel()
        assert program is not None
        if program.x64 != self._x64 and program.draws_in_default_type and self.program:
            return RANDOM
        try:
            plain = self._plain(row, self._as_jax, self._x64)
            rounding = ROUNDINGS * max(program.eps, 0 if self._x64 else float(np.finfo(np.float32).eps))
            size = _finite_size(value)
            if _agree(value, plain, rounding * size):
                return None
            # A value near 0 may be what is left of large terms. The values around it show how large.
            size += np.median(_finite_size(program(self._around(row))), axis=0).ravel()
            if _agree(value, plain, max(rounding, program.eps**0.5) * size):
                return None
            if program.x64 != self._x64 and _agree(
                value, self._plain(row, self._as_jax, program.x64), program.eps**0.5 * size
            ):
                return None if _agree(value, plain, LARGEST_ROUNDING * size) else PRECISION
        except Exception as error:
            return f"{RAISES} {error!r:.200}"
        return INTEGERS if self.layout.has_integers else FROZEN

    def _around(self, row: np.ndarray) -> np.ndarray:
        low, high = self._box.limits(row.dtype)
        reach = (np.abs(row) + np.minimum(high - low, 1)) / 10
        return np.clip(row + reach * np.random.default_rng(0).uniform(-1, 1, (5, len(row))), low, high)


def _is_excused(cause: str) -> bool:
    """Whether the program's value is the more exact one, or the only one."""
    return cause == PRECISION or cause.startswith(RAISES)


def _finite_size(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), np.abs(values), 0.0)


def _agree(one: np.ndarray, other: np.ndarray, tolerance: np.ndarray) -> bool:
    """NaN and +inf both say that there is no value."""
    with np.errstate(all="ignore"):
        neither = ~(one < np.inf) & ~(other < np.inf)
        return bool(np.all((one == other) | neither | (np.abs(one - other) <= tolerance)))


def probes(box: Box, start: np.ndarray | None) -> np.ndarray:
    """Where a program is first checked: the start, some random points, and the ends of whole numbers."""
    layout, dtype = box.layout, box.layout.dtypes[0]
    start = box.default_start() if start is None else start
    low, high = box.limits(dtype)
    reach = np.where(high - low > WIDE, np.maximum(np.abs(start), 1), np.inf)
    near = np.maximum(start - reach, low), np.minimum(start + reach, high)
    # With kinds of variable a function gets Python's numbers, whose arithmetic has more ways to differ.
    rows = [start, *np.random.default_rng(0).uniform(*near, (2 if layout.kinds is None else 8, box.dim))]
    if layout.kinds is not None and layout.has_integers:
        for end, side in zip((low, high), near, strict=True):
            rows.append(np.where(layout.kinds.integer, np.where(abs(end) < 2**52, end, side), start))
    return np.clip(np.array(rows, dtype), low, high)

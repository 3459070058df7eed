"""A function to minimise, with its box."""

import dataclasses
import math
import numbers
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from chex import ArrayTree
from jax import Array
from jax.tree_util import Partial

from jaxeda.core.box import Box, Layout, as_box
from jaxeda.core.settings import whole_number
from jaxeda.errors import InputError
from jaxeda.kernels.promotion import usual_promotion
from jaxeda.kernels.x64 import as_new_views
from jaxeda.kernels.xla import for_its_platform

SHARES = (0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
SOLVED = 1e-8


class Facts(NamedTuple):
    name: str
    optimum: float | None
    budget: int
    shares: tuple[float, ...] = SHARES
    """The shares of the budget after which errors are recorded."""
    zero_below: float | None = None
    """Errors below this count as 0."""


@jax.tree_util.register_pytree_node_class
class Problem:
    """A JAX function of one point, with its bounds and, if it is known, its least value.

    A problem maps points of shape (..., D) to values of shape (...), under `jit`, `vmap` and `grad`. Its
    `budget` is 10,000 D unless one is given.
    """

    bounds: Box
    facts: Facts
    evaluate: Partial
    """The values of flat points of shape (n, D). Its arrays are arguments, not constants, of a program."""
    evaluate_in_suite: Partial | None
    """The values of `points[:size]`, in a form that a whole suite shares, so that it compiles once."""

    def __init__(
        self,
        fun: Callable[[Any], Any],
        bounds: Any,
        optimum: float | None = None,
        budget: int | None = None,
        name: str | None = None,
    ) -> None:
        if not callable(fun):
            raise InputError(f"fun must be a function, got {fun!r:.80}")
        if optimum is not None and not (np.ndim(optimum) == 0 and _is_finite(optimum)):
            raise InputError(f"optimum must be a finite number or None, got {optimum!r:.80}")
        self.bounds = as_box(bounds)
        self.evaluate = Partial(
            _Pointwise(fun if isinstance(fun, Hashable) else Partial(fun), self.bounds.layout)
        )
        self.evaluate_in_suite = None
        self.facts = Facts(
            name or getattr(fun, "__name__", "problem"),
            None if optimum is None else float(optimum),
            10_000 * self.dim if budget is None else whole_number("budget", budget, 1),
        )

    def tree_flatten(self) -> tuple[tuple[Box, Partial, Partial | None], Facts]:
        functions: Any = as_new_views((self.evaluate, self.evaluate_in_suite))
        return (self.bounds, functions[0], functions[1]), self.facts

    @classmethod
    def tree_unflatten(cls, facts: Facts, parts: tuple[Box, Partial, Partial | None]) -> "Problem":
        self = object.__new__(cls)
        self.facts, (self.bounds, self.evaluate, self.evaluate_in_suite) = facts, parts
        return self

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, dim={self.dim})"

    @property
    def dim(self) -> int:
        return self.bounds.dim

    @property
    def name(self) -> str:
        return self.facts.name

    @property
    def optimum(self) -> float | None:
        return self.facts.optimum

    @property
    def budget(self) -> int:
        return self.facts.budget

    def checkpoints(self, budget: int) -> np.ndarray:
        """The numbers of evaluations after which a run's errors are recorded."""
        return np.maximum(np.floor(np.array(self.facts.shares) * budget * (1 + 1e-14)), 1).astype(np.int64)

    def __call__(self, x: ArrayTree) -> Array:
        return for_its_platform(_values, as_new_views(self.evaluate), self.bounds.flatten(x))


def _is_finite(value: Any) -> bool:
    return isinstance(value, numbers.Real | np.ndarray | Array) and math.isfinite(value)


@jax.jit
@usual_promotion()
def _values(evaluate: Partial, x: Array) -> Array:
    x = x.astype(jnp.promote_types(jnp.result_type(x, float), jnp.float32))
    return evaluate(x.reshape(-1, x.shape[-1])).reshape(x.shape[:-1])


@dataclasses.dataclass(frozen=True)
class _Pointwise:
    """A function of one point as a function of flat rows. Equal functions share compiled programs."""

    fun: Callable[[Any], Any]
    layout: Layout

    def __call__(self, rows: Array) -> Array:
        def one(row: Array) -> Array:
            try:
                value = self.fun(self.layout.unflatten(row, keep_dtype=True))
            except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
                raise InputError(
                    f"JAX cannot trace the function ({type(error).__name__}). Write it with jax.numpy, "
                    "or use jaxeda.minimize, which takes any Python function"
                ) from error
            if value is None or np.size(value) != 1:
                got = "None" if value is None else f"shape {np.shape(value)}"
                raise InputError(f"the function must return one number, of shape (), but returned {got}")
            return jnp.asarray(value).reshape(())

        return jax.vmap(one)(rows)

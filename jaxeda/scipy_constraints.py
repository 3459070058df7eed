"""Reads SciPy's forms of a constraint, for `minimize` and for a `Problem`. It does not import JAX."""

import inspect
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxeda.errors import InputError


class Limited(NamedTuple):
    """low <= fun(x, *args) <= high. It is an equality where the two are equal."""

    name: str
    fun: Callable[..., Any]
    args: tuple[Any, ...]
    low: np.ndarray
    high: np.ndarray
    keep_feasible: np.ndarray
    """These three are vectors of one length, which is 1 if they serve for every value."""


def _is_collection(value: Any) -> bool:
    is_iterable = isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0
    return is_iterable and not isinstance(value, str | bytes | Mapping)


def named(constraints: Any) -> Iterator[tuple[str, Any]]:
    """One constraint, any iterable of them or None, each with what an error calls it."""
    if _is_collection(constraints):
        yield from ((f"constraints[{i}]", one) for i, one in enumerate(constraints))
    elif constraints is not None:
        yield "the constraint", constraints


def read(name: str, given: Any, size: int | None) -> Limited:
    """`size` is that of a point that is one array of numbers, and None for any other."""
    from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint  # Slow to import.
    from scipy.sparse import csr_array, issparse

    if isinstance(given, Mapping):
        return _from_dict(name, given)
    if not isinstance(given, Bounds | LinearConstraint | NonlinearConstraint):
        raise InputError(
            f"{name} must be SciPy's LinearConstraint, NonlinearConstraint or Bounds, or a dict such as "
            f'{{"type": "ineq", "fun": g}}; got {given!r:.80}'
        )
    limits = given.lb, given.ub, given.keep_feasible
    if isinstance(given, NonlinearConstraint):
        return limited(name, given.fun, (), *limits)
    if size is None:
        raise InputError(f"{name} needs points that are one array of numbers. Use a NonlinearConstraint")
    if isinstance(given, Bounds):
        if np.size(given.lb) not in (1, size):
            raise InputError(f"{name} has {np.size(given.lb)} limits, but a point has {size} coordinates")
        return limited(name, _coordinates, (), *limits)
    matrix = csr_array(given.A, dtype=float) if issparse(given.A) else np.asarray(given.A, float)
    if matrix.shape[1] != size:
        raise InputError(f"{name} has a matrix of shape {matrix.shape}, but a point has {size} coordinates")
    if not np.isfinite(matrix.data if issparse(matrix) else matrix).all():
        raise InputError(f"{name} has a matrix that is not finite")
    return limited(name, product, (matrix,), *limits)


def limited(
    name: str, fun: Any, args: tuple[Any, ...], low: Any, high: Any, keep_feasible: Any = False
) -> Limited:
    if not callable(fun):
        raise InputError(f"{name} must have a function as its fun, got {fun!r:.80}")
    try:
        sides = [np.asarray(side, float).ravel() for side in (low, high, keep_feasible)]
        low, high, keep_feasible = np.broadcast_arrays(*sides)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must have numbers of one length as its limits, got {low!r:.60} and {high!r:.60}"
        ) from None
    for i in np.flatnonzero(~((low <= high) & (low < np.inf) & (high > -np.inf))):
        raise InputError(f"{name} can never hold: its limits are ({low[i]}, {high[i]})")
    return Limited(name, fun, args, low, high, keep_feasible)


def _coordinates(point: Any) -> Any:
    return point.ravel()


def product(point: Any, matrix: Any) -> Any:
    """Dense or sparse. Not by `@` for a JAX array, which a GPU would round to TensorFloat-32."""
    if isinstance(point, np.ndarray):
        return matrix @ point.ravel()
    if isinstance(matrix, np.ndarray):
        return (point.ravel() * matrix).sum(axis=1)
    entries = matrix.tocoo()
    terms = point.ravel()[entries.col] * entries.data
    return point.__array_namespace__().zeros(matrix.shape[0], terms.dtype).at[entries.row].add(terms)


def _from_dict(name: str, given: Mapping[str, Any]) -> Limited:
    # SciPy passes over any other key. These would be meant as limits, and the answer would break them.
    for key in sorted(given.keys() & {"lb", "ub"}):
        raise InputError(f"{name} has the unknown key {key!r}. For limits, use a NonlinearConstraint")
    kind, fun = given.get("type"), given.get("fun")
    if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
        raise InputError(f'{name} must have the type "eq" or "ineq", got {kind!r:.80}')
    return limited(
        name, fun, _arguments(fun, given.get("args", ())), 0, 0 if kind.lower() == "eq" else np.inf
    )


def _arguments(fun: Any, args: Any) -> tuple[Any, ...]:
    """SciPy calls `fun(x, *args)`, also with an array. Where that cannot be done, `args` is one argument."""
    if not _is_collection(args):
        return (args,)
    unpacked = tuple(args)
    try:
        call_signature(fun).bind(None, *unpacked)
    except TypeError:
        return unpacked if isinstance(args, tuple | list) else (args,)
    return unpacked


def call_signature(fun: Any) -> inspect.Signature:
    """Without evaluating annotations, which may name what is not imported. If unknown, that of `f(*args)`."""
    keywords: dict[str, Any] = {}
    if sys.version_info >= (3, 14):
        import annotationlib

        keywords["annotation_format"] = annotationlib.Format.STRING
    try:
        return inspect.signature(fun, **keywords)
    except ValueError:
        return inspect.signature(lambda *args: None)

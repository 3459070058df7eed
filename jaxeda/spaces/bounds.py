"""Reading bounds in the forms that people write them."""

import math
import numbers
from collections.abc import Mapping, Sized
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.errors import InputError
from jaxeda.spaces.layout import Layout
from jaxeda.spaces.variables import Choice, Variable

MAX_DIM = 10_000_000


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def both_sides(bounds: Any, like: Any) -> tuple[Any, Any]:
    """The lower and the upper bounds in `scipy.optimize.Bounds`, (low, high) pairs, or a pytree of pairs.

    A variable stands for both of its own.
    """
    if bounds is None:
        if like is None:
            raise InputError("give bounds, or a starting point x0, or both: nothing else tells the dimension")
        return -math.inf, math.inf
    if isinstance(bounds, Variable):
        return bounds, bounds
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return np.squeeze(bounds.lb), np.squeeze(bounds.ub)
    if isinstance(bounds, Sized) and not isinstance(bounds, Mapping) and getattr(bounds, "ndim", 1) > 0:
        _check_dim(len(bounds))
    if like is not None and _is_pair(bounds):
        return _ends(bounds)
    if isinstance(bounds, Mapping) or not (like is None or is_one_array(like)):
        return _sides(bounds)
    try:
        lower, upper = zip(*map(_ends, bounds), strict=True)
    except (TypeError, ValueError):
        raise InputError(
            "bounds must be a jaxeda.Box, a scipy.optimize.Bounds, or one (low, high) pair for each "
            f"coordinate such as [(-5, 5)] * 3; got {bounds!r:.80}"
        ) from None
    if isinstance(bounds, np.ndarray | Array):
        return bounds[:, 0], bounds[:, 1]
    return list(lower), list(upper)


def _ends(pair: Any) -> tuple[Any, Any]:
    low, high = (pair, pair) if isinstance(pair, Variable) else pair
    return -math.inf if low is None else low, math.inf if high is None else high


def _is_number(value: Any) -> bool:
    return value is None or isinstance(value, numbers.Number | str) or getattr(value, "ndim", None) == 0


def _is_pair(value: Any) -> bool:
    return isinstance(value, tuple | list) and len(value) == 2 and all(map(_is_number, value))


def _is_nested_numbers(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(_is_number(v) or _is_nested_numbers(v) for v in value)


def is_one_array(point: Any) -> bool:
    return _is_nested_numbers(point) or jax.tree_util.all_leaves([point])


def _sides(pairs: Any) -> tuple[Any, Any]:
    def is_leaf(node: Any) -> bool:
        arrays = isinstance(node, tuple) and all(hasattr(side, "shape") for side in node)
        return _is_pair(node) or (arrays and len(node) == 2) or isinstance(node, Variable)

    for path, leaf in jax.tree.leaves_with_path(pairs, is_leaf):
        if not is_leaf(leaf):
            raise InputError(
                f"bounds{jax.tree_util.keystr(path)} must be a (low, high) pair, got {leaf!r:.80}"
            )
    lower, upper = (jax.tree.map(lambda pair, i=i: _ends(pair)[i], pairs, is_leaf=is_leaf) for i in (0, 1))
    return lower, upper


def as_array(leaf: Any) -> Any:
    if is_traced(leaf):
        return jnp.asarray(leaf)
    try:
        return (
            leaf if isinstance(leaf, Array | np.ndarray) else np.asarray(leaf, getattr(leaf, "dtype", float))
        )
    except (TypeError, ValueError):
        raise InputError(f"bounds and points must be made of numbers, got {leaf!r:.80}") from None


def as_arrays(tree: Any) -> Any:
    """A plain list of numbers is one array, not a pytree of scalars."""
    return jax.tree.map(as_array, tree, is_leaf=_is_nested_numbers)


def without_labels(example: Any, bounds: Any) -> Any:
    """An example point, with a number wherever `bounds` has a choice."""
    if isinstance(bounds, Choice):
        if bounds.index(example) is not None or not isinstance(example, list | tuple | np.ndarray | Array):
            return 0.0
        return np.zeros(example.shape if isinstance(example, np.ndarray | Array) else len(example))
    if isinstance(bounds, Mapping) and isinstance(example, dict):
        changed = {key: without_labels(part, bounds.get(key)) for key, part in example.items()}
        return example if all(changed[key] is part for key, part in example.items()) else changed
    listed = isinstance(bounds, list | tuple) and any(isinstance(one, Choice) for one in bounds)
    if listed and isinstance(example, list | tuple | np.ndarray):
        if len(example) != len(bounds):
            raise InputError(f"x0 has {len(example)} values, but the bounds have {len(bounds)} variables")
        return list(map(without_labels, example, bounds))
    return example


def opened(lower: Any, upper: Any, like: Any) -> tuple[Any, Any]:
    """Both sides as arrays, with an infinity for None, unless that is a part that the points lack too."""

    def is_leaf(node: Any) -> bool:
        return node is None or _is_nested_numbers(node)

    def filled(side: Any, other: Any, end: float) -> Any:
        def one(leaf: Any, beside: Any) -> Any:
            if leaf is None:
                return None if beside is None else as_array(end)
            if _is_nested_numbers(leaf) or getattr(leaf, "dtype", None) == np.dtype(object):
                listed = leaf.tolist() if isinstance(leaf, np.ndarray) else leaf
                leaf = jax.tree.map(lambda v: end if v is None else v, listed, is_leaf=lambda v: v is None)
            return as_array(leaf)

        try:
            return jax.tree.map(one, side, other, is_leaf=is_leaf)
        except InputError:
            raise
        except ValueError:  # The other one is a prefix, or does not fit.
            return jax.tree.map(lambda leaf: one(leaf, None), side, is_leaf=is_leaf)

    if lower is upper is like is None:
        raise InputError("a box without bounds needs an example of a point: Box(None, None, like=x0)")
    return (
        filled(lower, upper if like is None else like, -math.inf),
        filled(upper, lower if like is None else like, math.inf),
    )


def matched(lower: Any, upper: Any, like: Any) -> tuple[Layout, list[Any], list[Any]]:
    """Broadcasts both bounds to one structure, without copying them."""
    template = like if like is not None else max(lower, upper, key=_node_count)
    tree: Any
    examples, tree = jax.tree.flatten(template)
    try:
        lows, highs = (tree.flatten_up_to(jax.tree.broadcast(side, template)) for side in (lower, upper))
        if any(side is None for side in lows + highs):
            raise ValueError("a bound is missing")
        sources = [(e,) for e in examples] if like is not None else list(zip(lows, highs, strict=True))
        shapes = [np.broadcast_shapes(*(leaf.shape for leaf in source)) for source in sources]
        if shapes == [()] and tree.num_nodes == 1:
            shapes = [(1,)]
        _check_dim(sum(map(math.prod, shapes)))
        lows, highs = ([_stretch(*pair) for pair in zip(side, shapes, strict=True)] for side in (lows, highs))
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"the lower and upper bounds do not fit each other or the point: {error}") from None
    narrow = [any(jnp.issubdtype(a.dtype, jnp.floating) and a.dtype.itemsize < 8 for a in s) for s in sources]
    layout = Layout(tree, tuple(shapes), tuple("float32" if n else "float64" for n in narrow))
    halves = tuple(map(_half_precision, sources))
    return layout._replace(narrow=halves if any(halves) else ()), lows, highs


def _half_precision(sources: tuple[Any, ...]) -> str | None:
    types = {
        one.dtype for one in sources if jnp.issubdtype(one.dtype, jnp.floating) and one.dtype.itemsize < 8
    }
    return types.pop().name if len(types) == 1 and np.dtype("float32") not in types else None


def _node_count(tree: Any) -> int:
    structure: Any = jax.tree.structure(tree)
    return structure.num_nodes


def _stretch(leaf: Any, shape: tuple[int, ...]) -> Any:
    return (jnp if is_traced(leaf) else np).broadcast_to(leaf, shape)


def _check_dim(dim: int) -> None:
    if dim == 0:
        raise InputError("the bounds are empty: there must be at least one coordinate")
    if dim > MAX_DIM:
        raise InputError(f"the dimension is {dim}, and the limit is {MAX_DIM:,}")

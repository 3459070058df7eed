"""The search box, and the map between a user's pytree of parameters and a flat vector."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from chex import ArrayTree
from jax import Array
from jax.typing import DTypeLike

from jaxeda.core.bounds import (
    Layout,
    as_array,
    as_arrays,
    both_sides,
    check_limits,
    float32_inside,
    is_traced,
    matched,
    normal_inside,
)
from jaxeda.errors import InputError
from jaxeda.kernels.promotion import usual_promotion
from jaxeda.kernels.x64 import as_new_views


@jax.tree_util.register_pytree_node_class
class Box:
    """Lower and upper bounds: arrays, or pytrees of arrays.

    `like` is an example of a point. It gives the structure, shapes and dtypes, and the bounds are
    broadcast to it: `Box(-1, 1, like=params)`. An optimiser works in float32 if any leaf is float32, or
    if JAX's x64 flag is off, and else in float64. Equal bounds hold a coordinate fixed.
    """

    __slots__ = ("_limits", "layout")
    layout: Layout
    _limits: tuple[Any, ...]

    @usual_promotion()
    def __init__(self, lower: Any, upper: Any, like: Any = None) -> None:
        layout, lows, highs = matched(*(as_arrays(tree) for tree in (lower, upper, like)))
        xp: Any = jnp if is_traced((lows, highs)) else np
        low, high = (
            xp.concatenate([xp.ravel(xp.asarray(leaf, float)) for leaf in side]) for side in (lows, highs)
        )
        if xp is np:
            check_limits(low, high, layout)
        self._set(layout, (*normal_inside(low, high, xp), *float32_inside(low, high, xp)))

    def _set(self, layout: Layout, limits: tuple[Any, ...]) -> "Box":
        object.__setattr__(self, "layout", layout)
        object.__setattr__(self, "_limits", limits)
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a Box cannot be changed")

    def tree_flatten(self) -> tuple[tuple[Any, ...], Layout]:
        return as_new_views(self._limits), self.layout

    @classmethod
    def tree_unflatten(cls, layout: Layout, limits: tuple[Any, ...]) -> "Box":
        return object.__new__(cls)._set(layout, tuple(limits))

    def __reduce__(self) -> tuple[Any, ...]:
        return Box.tree_unflatten, (self.layout, self._limits)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Box) and value_key(self) == value_key(other)

    def __hash__(self) -> int:
        return hash(value_key(self))

    def __repr__(self) -> str:
        return f"Box(lower={self.lower!r}, upper={self.upper!r})"

    @property
    def dim(self) -> int:
        return sum(math.prod(shape) for shape in self.layout.shapes)

    @property
    def lower(self) -> Any:
        return self.unflatten(self._limits[0])

    @property
    def upper(self) -> Any:
        return self.unflatten(self._limits[1])

    @property
    def dtype(self) -> np.dtype:
        """The type that an optimiser computes in, under JAX's present x64 flag."""
        return np.dtype(jax.dtypes.canonicalize_dtype(min(self.layout.dtypes)))

    def limits(self, dtype: DTypeLike = np.float64) -> tuple[Any, Any]:
        """The bounds as two flat vectors. In float32 they are rounded inwards."""
        low, high = as_new_views(self._limits[:2] if np.dtype(dtype) == np.float64 else self._limits[2:])
        return low, high

    def in_float64(self) -> "Box":
        return self.in_dtype("float64")

    def in_dtype(self, dtype: str) -> "Box":
        layout = self.layout._replace(dtypes=(dtype,) * len(self.layout.dtypes))
        return Box.tree_unflatten(layout, self._limits)

    def unflatten(self, flat: Any) -> Any:
        """Vectors of shape (..., D) as points in the user's structure. NumPy arrays stay NumPy arrays."""
        return self.layout.unflatten(flat)

    def flatten(self, points: ArrayTree) -> Any:
        """Points in the user's structure, with any leading axes, as vectors of shape (..., D)."""
        try:
            leaves = [as_array(leaf) for leaf in self.layout.tree.flatten_up_to(points)]
        except (TypeError, ValueError) as error:
            raise InputError(f"the point does not have the structure of the bounds: {error}") from None
        columns = []
        for leaf, shape in zip(leaves, self.layout.shapes, strict=True):
            lead = leaf.ndim - len(shape)
            if lead < 0 or leaf.shape[lead:] != shape:
                raise InputError(f"a point has shape {leaf.shape}, but the bounds have shape {shape}")
            columns.append(leaf.reshape((*leaf.shape[:lead], math.prod(shape))))
        xp: Any = jnp if any(isinstance(leaf, Array) for leaf in leaves) else np
        with usual_promotion():
            return xp.concatenate(columns, axis=-1)

    def start_point(self, x0: ArrayTree) -> Any:
        """One point as a flat vector, refused if it lies outside the box."""
        lone_number = self.layout.shapes == ((1,),) and (np.isscalar(x0) or getattr(x0, "ndim", 1) == 0)
        flat = self.flatten([x0] if lone_number else x0)
        if flat.ndim != 1:
            raise InputError(f"x0 must be one point, but it has the extra axes {flat.shape[:-1]}")
        if not is_traced((flat, self)):
            point = np.asarray(flat)
            # A float32 point that sits on a bound has been rounded, perhaps outwards.
            low, high = (np.asarray(side, np.result_type(point, np.float32)) for side in self.limits())
            for i in np.flatnonzero(~((low <= point) & (point <= high))):
                name = self.layout.coordinate_name(int(i))
                raise InputError(
                    f"x0 is outside the bounds: {name} is {point[i]}, not in [{low[i]}, {high[i]}]"
                )
        return flat

    def check_range(self) -> None:
        """Refuses bounds too large for the type that an optimiser would now compute in."""
        if not is_traced(self):
            low, high = (np.asarray(side) for side in self.limits())
            check_limits(low, high, self.layout, self.dtype.name)


def as_box(bounds: Any, like: Any = None) -> Box:
    """A `Box` from a `Box`, `scipy.optimize.Bounds`, (low, high) pairs, or a mapping of pairs.

    With an example point `like`, one pair serves for every coordinate.
    """
    if isinstance(bounds, Box):
        exact = bounds.in_float64()
        return bounds if like is None else Box(exact.lower, exact.upper, like)
    return Box(*both_sides(bounds, like), like)


def value_key(tree: Any) -> tuple[Any, ...]:
    """What makes two pytrees of concrete arrays equal, in a form that can be hashed."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, *(np.asarray(leaf, np.float64).tobytes() for leaf in leaves)

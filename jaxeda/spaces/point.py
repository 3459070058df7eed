"""How a state stores a point that JAX could not carry as the user has it."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxeda.spaces.frozen import Frozen, as_plain, from_plain, is_array
from jaxeda.spaces.layout import Layout


class _Array(NamedTuple):
    """The place of a held array."""

    shape: tuple[int, ...]
    dtype: Any


@dataclasses.dataclass(frozen=True)
class Point:
    """The variables in the type that they are searched in, and the held arrays as plain ones.

    All else is in the structure, so it passes through `jit` and `scan` whatever the model holds.
    """

    variables: Any
    arrays: tuple[Any, ...]
    layout: Layout

    def whole(self) -> Any:
        """The point in the user's own structure and types."""
        leaves, layout = self.layout.narrowed(jax.tree.leaves(self.variables)), self.layout
        if layout.held is None:
            return layout.tree.unflatten(leaves)
        lead, arrays = layout.lead(leaves), iter(self.arrays)

        def value(one: Any) -> Any:
            if not isinstance(one, _Array):
                return one
            array = from_plain(next(arrays), jax.ShapeDtypeStruct(*one))
            return array if array.shape == lead + one.shape else jnp.broadcast_to(array, lead + one.shape)

        return layout.held.filled(leaves, lead, [value(one) for one in layout.held.values])


class _Unnamed:
    """Adds nothing to a leaf's path, which is its name in a checkpoint."""

    def __str__(self) -> str:
        return ""


jax.tree_util.register_pytree_with_keys(
    Point,
    lambda point: (
        [(_Unnamed(), point.variables), (jax.tree_util.GetAttrKey("held"), point.arrays)],
        point.layout,
    ),
    lambda layout, children: Point(*children, layout),  # type: ignore[call-arg]
    lambda point: ((point.variables, point.arrays), point.layout),
)


def stored(layout: Layout, flat: Any, like: Any = None) -> Any:
    """Flat points as a pytree of arrays. They hold what the stored point `like` does, or else the layout."""
    variables = layout.variables(flat)
    if isinstance(like, Point):
        return dataclasses.replace(like, variables=variables)
    if layout.held is None:
        return Point(variables, (), layout) if layout.narrow and like is None else variables
    return holding(Point(variables, (), layout), layout.held)


def holding(point: Point, held: Frozen) -> Point:
    arrays = [jnp.asarray(one) for one in held.values if is_array(one)]
    places = (_Array(array.shape, array.dtype) for array in arrays)
    bare = Frozen(held.tree, held.roles, tuple(next(places) if is_array(one) else one for one in held.values))
    return Point(point.variables, tuple(map(as_plain, arrays)), point.layout._replace(held=bare))


def whole(point: Any) -> Any:
    return point.whole() if isinstance(point, Point) else point

"""How a state stores a point that JAX could not carry as the user has it."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxeda.spaces.frozen import Frozen, as_plain, from_plain
from jaxeda.spaces.layout import Layout
from jaxeda.spaces.roles import is_array


class _Array(NamedTuple):
    """The place of a frozen array."""

    shape: tuple[int, ...]
    dtype: Any


@dataclasses.dataclass(frozen=True)
class Point:
    """The variables in the type that they are searched in, and the frozen arrays as plain ones.

    All else is in the structure, so it passes through `jit` and `scan` whatever the model holds.
    """

    variables: Any
    arrays: tuple[Any, ...]
    layout: Layout

    def restored(self) -> Any:
        """The point in the user's own structure and types."""
        leaves, layout = self.layout.narrowed(jax.tree.leaves(self.variables)), self.layout
        if layout.frozen is None:
            return layout.tree.unflatten(leaves)
        lead, arrays = layout.lead(leaves), iter(self.arrays)

        def value(one: Any) -> Any:
            if not isinstance(one, _Array):
                return one
            array = from_plain(next(arrays), jax.ShapeDtypeStruct(*one))
            return array if array.shape == lead + one.shape else jnp.broadcast_to(array, lead + one.shape)

        return layout.frozen.filled(leaves, lead, [value(one) for one in layout.frozen.values])


class _Unnamed:
    """Adds nothing to a leaf's path, which is its name in a checkpoint."""

    def __str__(self) -> str:
        return ""


jax.tree_util.register_pytree_with_keys(
    Point,
    lambda point: (
        [(_Unnamed(), point.variables), (jax.tree_util.GetAttrKey("held"), point.arrays)],  # As in files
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
    if layout.frozen is None:
        return Point(variables, (), layout) if layout.narrow and like is None else variables
    return with_frozen(Point(variables, (), layout), layout.frozen)


def with_frozen(point: Point, frozen: Frozen) -> Point:
    arrays = [jnp.asarray(one) for one in frozen.values if is_array(one)]
    places = (_Array(array.shape, array.dtype) for array in arrays)
    bare = frozen.with_values(next(places) if is_array(one) else one for one in frozen.values)
    return Point(point.variables, tuple(map(as_plain, arrays)), point.layout._replace(frozen=bare))


def restored(point: Any) -> Any:
    return point.restored() if isinstance(point, Point) else point

"""The two forms of a state's best point: in the user's structure, or as one vector.

A driver's state has the vector, so that its programs do not grow with the number of named variables.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxeda._jax.promotion import usual_promotion
from jaxeda.spaces.box import Box
from jaxeda.spaces.layout import Layout
from jaxeda.spaces.point import Point, stored


class FlatPoint(NamedTuple):
    numbers: Any
    """Not its coordinates, whose logarithms would not give the variables back exactly."""


def stored_like(layout: Layout, x: Any, like: Any) -> Any:
    """The coordinates x in the form of the point `like`."""
    if isinstance(like, FlatPoint):
        return FlatPoint(x if layout.kinds is None else layout.kinds.numbers(x))
    return stored(layout, x, like)


@usual_promotion()
def flat(box: Box, point: Any) -> FlatPoint:
    if isinstance(point, FlatPoint):
        return point
    values = box._values(point.variables if isinstance(point, Point) else point)
    kinds = box.layout.kinds
    return FlatPoint((values if kinds is None else kinds.numbers_of(values)).astype(box.dtype))


def coordinates(box: Box, point: Any) -> Any:
    numbers, kinds = flat(box, point).numbers, box.layout.kinds
    return numbers if kinds is None else kinds.coordinates(numbers)


def structured(layout: Layout, point: FlatPoint) -> Any:
    """NumPy points, with any leading axes, as a user's state holds them under JAX's present x64 flag."""
    variables = jax.tree.map(
        lambda leaf: leaf.astype(jax.dtypes.canonicalize_dtype(leaf.dtype)),
        layout.variables_of_numbers(point.numbers),
    )
    like, lead = stored(layout, np.zeros(layout.dim)), point.numbers.shape[:-1]
    if not isinstance(like, Point):
        return variables
    arrays = tuple(np.broadcast_to(array, lead + array.shape).copy() for array in like.arrays)
    return dataclasses.replace(like, variables=variables, arrays=arrays)

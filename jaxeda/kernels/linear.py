"""Matrix products in the layout that vectorises, and at full precision on every device."""

import jax.numpy as jnp
from jax import Array

from jaxeda.kernels.xla import in_this_layout, materialised


def product(a: Array, b: Array) -> Array:
    """`a @ b`. A GPU would otherwise multiply float32 matrices with ten bits of precision."""
    return jnp.matmul(a, b, precision="highest")


def transform(matrix: Array, points: Array) -> Array:
    """`matrix @ x` for each row x of `points`.

    It works with one point a column, as the random numbers before it and the functions after it do. XLA
    cancels those transposes, and its product is fastest in that layout.
    """
    return in_this_layout(product(in_this_layout(matrix), in_this_layout(points.T))).T


def column_sums(terms: Array) -> Array:
    """`terms.sum(axis=0)`. Fused into the sum, costly terms would be vectorised along the short axis."""
    return materialised(terms).sum(axis=0)


def column_products(factors: Array) -> Array:
    """`factors.prod(axis=0)`, for the same reason."""
    return materialised(factors).prod(axis=0)

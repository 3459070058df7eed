"""Matrix products in the layout that vectorises, and at full precision on every device."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.kernels.xla import in_this_layout, materialised, on_cpu

# Up to this dimension an accelerator multiplies and sums inside the kernel that makes the points, which
# saves a library call and a pass through memory.
FUSED_DIM = 32


def product(a: Array | np.ndarray, b: Array) -> Array:
    """`a @ b`. A GPU would otherwise multiply float32 matrices with ten bits of precision."""
    return jnp.matmul(a, b, precision="highest")


def fuses_products(dim: int) -> bool:
    return not on_cpu() and dim <= FUSED_DIM


def transform(matrix: Array, points: Array, centre: Array | None = None) -> Array:
    """`matrix @ (x - centre)` for each row x of `points`.

    A CPU works with one point a column, as the random numbers before it and the functions after it do. XLA
    cancels those transposes, and its product is fastest in that layout.
    """
    if fuses_products(len(matrix)):
        # Subtracted after broadcasting, the offsets are never stored.
        columns = jnp.broadcast_to(points[:, :, None], (*points.shape, len(matrix)))
        return ((columns if centre is None else columns - centre[:, None]) * matrix.T).sum(axis=1)
    offsets = points if centre is None else points - centre
    return in_this_layout(product(in_this_layout(matrix), in_this_layout(offsets.T))).T


def column_sums(terms: Array) -> Array:
    """`terms.sum(axis=0)`. Fused into the sum, costly terms would be vectorised along the short axis."""
    return materialised(terms).sum(axis=0)


def column_products(factors: Array) -> Array:
    """`factors.prod(axis=0)`, for the same reason."""
    return materialised(factors).prod(axis=0)

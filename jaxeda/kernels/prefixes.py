"""The least value so far, at given counts of evaluations."""

import jax.numpy as jnp
from jax import Array, lax

MAX_COMPARED = 32


def least_up_to(limits: Array, counts: Array, values: Array) -> Array:
    """For each of the rising `limits`, the least of the `values` whose count is at most that, or +inf."""
    if len(limits) <= MAX_COMPARED:
        return jnp.where(counts <= limits[:, None], values, jnp.inf).min(axis=1)
    # With a thousand limits, comparing all pairs would cost as much as the rest of a run.
    first = jnp.searchsorted(limits, counts, method="scan_unrolled")
    return lax.cummin(jnp.full(len(limits), jnp.inf, values.dtype).at[first].min(values, mode="drop"))

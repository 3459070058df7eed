"""Exact, stable ranking of the live values of a padded array, and their least.

On a CPU, XLA sorts one array of integers five times faster than it sorts values with their indices.
So each value becomes an integer of the same order, with its index in the low bits.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeda._jax.branches import computed_if
from jaxeda._jax.compat import shared_max
from jaxeda._jax.xla import on_cpu, tiled
from jaxeda.kernels.tiles import take

MAX_COUNTED = 64
MAX_COMPARED = 32


@jax.jit
def ranking(values: Array, count: Array) -> Array:
    """Indices that sort `values`, ties in their own order. None is NaN, and all past `count` are +inf."""
    if on_cpu() and len(values) <= MAX_COUNTED:
        return _ranking_by_counting(values)
    if not (on_cpu() and jax.enable_x64.value):
        return _plain_ranking(values)
    if not tiled():
        return _ranking_by_halves(values)
    order = _sort_live(_packed(values), count) & ((1 << _index_bits(values)) - 1)
    order = order.astype(jnp.int32)
    # Packing drops low bits when the values span a wide range, and can then misorder a near tie.
    ranked = take(values, order)
    return computed_if(jnp.any(ranked[1:] < ranked[:-1]), lambda: _plain_ranking(values), order)


def first_least(values: Array, least: Array) -> Array:
    """The first index of `least`, which is `values.min()`. An accelerator finds both in one pass."""
    return jnp.argmax(values == least) if on_cpu() else jnp.argmin(values)


def least_up_to(limits: Array, counts: Array, values: Array) -> Array:
    """For each of the rising `limits`, the least of the `values` whose count is at most that, or +inf."""
    if len(limits) <= MAX_COMPARED:
        return jnp.where(counts <= limits[:, None], values, jnp.inf).min(axis=1)
    # With a thousand limits, comparing all pairs would cost as much as the rest of a run.
    first = jnp.searchsorted(limits, counts, method="scan_unrolled")
    return lax.cummin(jnp.full(len(limits), jnp.inf, values.dtype).at[first].min(values, mode="drop"))


def _ranking_by_counting(values: Array) -> Array:
    """Compares all pairs, which for a few values is as fast as sorting, and much less to compile."""
    places = jnp.arange(len(values), dtype=jnp.int32)
    ahead = (values[:, None] < values) | ((values[:, None] == values) & (places[:, None] < places))
    ranks = ahead.sum(axis=0, dtype=jnp.int32)
    return jnp.where(ranks[:, None] == places, places[:, None], 0).sum(axis=0, dtype=jnp.int32)


def _ranking_by_halves(values: Array) -> Array:
    """Exact without a branch: a sort by the values' low halves, then a stable one by their high halves."""
    keys, places = _keys(values), jnp.arange(len(values), dtype=jnp.int64)

    def sorting(half: Array) -> Array:
        return (lax.sort((half << 31) | places, is_stable=False) & (2**31 - 1)).astype(jnp.int32)

    by_low = sorting(keys & (2**32 - 1))
    return take(by_low, sorting(take(keys, by_low) >> 32))


def _keys(values: Array) -> Array:
    """Integers in the order of the values."""
    bits = lax.bitcast_convert_type(values.astype(jnp.float64), jnp.int64)
    return jnp.where(bits < 0, np.iinfo(np.int64).min - bits, bits)


def _plain_ranking(values: Array) -> Array:
    return lax.sort_key_val(values, jnp.arange(len(values), dtype=jnp.int32))[1]


def _index_bits(values: Array) -> int:
    return max(1, (len(values) - 1).bit_length())


def _packed(values: Array) -> Array:
    keys = _keys(values)
    # Measured from the least, a converging population's keys are short and nothing is dropped.
    above = (keys - keys.min()).astype(jnp.uint64)
    last = jnp.where(values < jnp.inf, above, 0).max() + 1
    spare = lax.clz(last).astype(jnp.int64) - 2
    dropped = jnp.maximum(_index_bits(values) - spare, 0).astype(jnp.uint64)
    above = jnp.where(values < jnp.inf, above >> dropped, (last >> dropped) + 1).astype(jnp.int64)
    return (above << _index_bits(values)) | jnp.arange(len(values), dtype=jnp.int64)


def _sort_live(keys: Array, count: Array) -> Array:
    """Sorts the shortest of a few fixed prefixes that holds `count` keys. The rest are in order already."""
    lengths = [len(keys)]
    while lengths[-1] > 48 and len(lengths) < 5:
        lengths.append(lengths[-1] // 2)
    branch = sum(((shared_max(count) <= length).astype(jnp.int32) for length in lengths[1:]), jnp.int32(0))
    return lax.switch(branch, [partial(_sort_prefix, length) for length in lengths], keys)


def _sort_prefix(length: int, keys: Array) -> Array:
    return jnp.concatenate([lax.sort(keys[:length], is_stable=False), keys[length:]])

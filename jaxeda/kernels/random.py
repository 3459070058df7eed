"""Random numbers addressed by (key, row, column), so that no draw depends on padding or tiles.

The bits are those of Threefry-2x32 (Salmon et al. 2011) with 13 rounds, the fewest at which its authors'
tests find no flaw. JAX's own generator has 20, as a margin. They are written here without a loop, which
lets XLA fuse and vectorise them on a CPU. A block of two words makes the numbers of two columns.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jaxeda._jax.xla import materialised, on_cpu
from jaxeda.kernels.trig import sin_pi_near_zero

ROUNDS = 13
FULL_ROUNDS = 20
MAX_NARROW = 128
_ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)


@partial(jax.jit, static_argnames="rounds")
def threefry(key: Array, a: Array, b: Array, rounds: int = FULL_ROUNDS) -> tuple[Array, Array]:
    """Two random uint32 words for each pair of uint32 counters."""
    schedule = (key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    a, b = a + schedule[0], b + schedule[1]
    for done in range(1, rounds + 1):
        a, bits = lax.add(a, b), _ROTATIONS[(done - 1) % 8]
        left = lax.shift_left(b, np.uint32(bits))
        b = lax.bitwise_xor(a, lax.bitwise_or(left, lax.shift_right_logical(b, np.uint32(32 - bits))))
        if done % 4 == 0:
            a = a + schedule[done // 4 % 3]
            b = b + (schedule[(done // 4 + 1) % 3] + np.uint32(done // 4))
    return a, b


def words(key: Array, rows: Array, blocks: Array) -> tuple[Array, Array]:
    """Two arrays of random words, of the shape that `rows` and `blocks` broadcast to."""
    return threefry(key, *jnp.broadcast_arrays(rows.astype(jnp.uint32), blocks.astype(jnp.uint32)), ROUNDS)


def _table(key: Array, rows: Array, columns: int, pair: Callable[..., tuple[Array, ...]]) -> Array:
    """32-bit numbers of shape (rows, columns), where `pair` makes two of them from a block's words."""
    wide = columns > max(len(rows), MAX_NARROW)
    axis = int(wide)  # Of the columns. The other comes last, to be vectorised, unless they are many.

    def numbers(blocks: Array) -> tuple[Array, ...]:
        return pair(*words(key, jnp.expand_dims(rows, axis), jnp.expand_dims(blocks, 1 - axis)))

    if columns > 1 and on_cpu():
        even, odd = numbers(jnp.arange((columns + 1) // 2, dtype=jnp.uint32))
        table = lax.slice_in_dim(_interleaved(even, odd, axis), 0, columns, axis=axis)
    else:
        column = jnp.arange(columns, dtype=jnp.uint32)
        even, odd = numbers(column >> 1)
        table = materialised(jnp.where(jnp.expand_dims(column & 1, 1 - axis), odd, even))
    return table if wide else table.T


def _interleaved(even: Array, odd: Array, axis: int) -> Array:
    """A CPU's kernel has one output, so the two numbers of a block leave it as one of 64 bits."""
    is_odd = np.arange(2, dtype=np.uint64).reshape((1, 2, 1) if axis == 0 else (1, 1, 2))
    if even.dtype != jnp.float32:
        low, high = (half.view(jnp.uint32).astype(jnp.uint64) for half in (even, odd))
        both = jnp.expand_dims(materialised(low | (high << np.uint64(32))), axis + 1)
        halves = (both >> 32 * is_odd).astype(jnp.uint32).view(even.dtype)
    else:
        both = jnp.expand_dims(materialised(lax.complex(even, odd)), axis + 1)
        halves = jnp.where(is_odd > 0, both.imag, both.real)
    return lax.collapse(halves, axis, axis + 2)


def _signed(word: Array) -> Array:
    # CPUs convert signed integers to floats in one instruction, and unsigned ones in several.
    return lax.bitcast_convert_type(word, jnp.int32)


@partial(jax.jit, static_argnums=(2, 3))
def uniform(key: Array, rows: Array, columns: int, dtype: DTypeLike) -> Array:
    """Uniform numbers strictly between 0 and 1, of shape (rows, columns)."""

    def from_word(word: Array) -> Array:
        bits = 31 if dtype == jnp.float64 else 23
        return (_signed(word >> np.uint32(32 - bits)).astype(dtype) + 0.5) * 2.0**-bits

    if dtype == jnp.float64:
        return from_word(_table(key, rows, columns, lambda *both: both))
    return _table(key, rows, columns, lambda *both: tuple(map(from_word, both)))


@partial(jax.jit, static_argnums=(2, 3))
def normal(key: Array, rows: Array, columns: int, dtype: DTypeLike) -> Array:
    """Standard normal numbers of shape (rows, columns), by Box and Muller's method.

    They are computed in float32, whose logarithm is vectorised. They reach 6.66 standard deviations.
    """
    return _table(key, rows, columns, box_muller).astype(dtype)


def box_muller(first: Array, second: Array) -> tuple[Array, Array]:
    """Two independent float32 standard normal numbers from two random words.

    The second word is an angle in a half circle, and the first's lowest bit chooses the half.
    """
    level = (_signed(first >> np.uint32(1)).astype(jnp.float32) + 0.5) * 2.0**-31
    half_turns = _signed(second).astype(jnp.float32) * 2.0**-32
    radius = jnp.sqrt(-2 * jnp.log(level))
    cosine = radius * sin_pi_near_zero(0.5 - jnp.abs(half_turns))
    return radius * sin_pi_near_zero(half_turns), jnp.where(first & np.uint32(1), -cosine, cosine)

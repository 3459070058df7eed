"""Routines for points with very many coordinates, where a single row may fill a CPU's cache."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeda._jax.xla import in_this_layout, on_cpu, tiled
from jaxeda.kernels.linear import product
from jaxeda.kernels.tiles import TILE_ROWS, rows_of, take

Tree = TypeVar("Tree")

# The numbers in a tile. With its temporaries, it stays in a second-level cache.
TILE_ENTRIES = 2**15
# Up to this many values, comparing all pairs in one kernel is faster than a sort.
MAX_COMPARED = 512
# The most random numbers of a generation that an accelerator stores.
MAX_STORED = 2**21


def tile_rows(dim: int) -> int:
    """The most rows for a tile of a batch."""
    return TILE_ROWS if dim <= 2048 else 8


def weighted_sums(terms: Callable[[Array], Tree], weights: Tree, count: int, dim: int) -> Tree:
    """The sums over i < `count` of `weights[i] * terms(i)`, leaf by leaf.

    `terms` takes an array of such i and gives a row for each. All rows are never stored at once.
    """
    if not on_cpu():
        return _in_one_pass(terms(jnp.arange(count, dtype=jnp.int32)), weights)
    height = min(max(TILE_ENTRIES // dim, 1), count) if tiled() else count
    tiles = -(-count // height)
    padded = jax.tree.map(lambda w: jnp.pad(w, (0, tiles * height - count)), weights)

    def weighted(w: Array, rows: Array) -> Array:
        return product(w, rows) if height > 4 else sum((w[i] * rows[i] for i in range(height)), 0 * w[0])

    def add(tile: Array, total: Tree) -> Tree:
        start = tile * height
        rows = terms(jnp.minimum(start + jnp.arange(height, dtype=jnp.int32), count - 1))
        return jax.tree.map(lambda t, w, r: t + weighted(rows_of(w, start, height), r), total, padded, rows)

    zero = jax.tree.map(lambda w: jnp.zeros(dim, w.dtype), weights)
    return add(jnp.int32(0), zero) if tiles == 1 else lax.fori_loop(jnp.int32(0), jnp.int32(tiles), add, zero)


def _in_one_pass(rows: Tree, weights: Tree) -> Tree:
    """A sum fuses with the making of its terms, but for two sums XLA stores them. Two are one complex sum."""
    tree: Any
    terms, tree = jax.tree.flatten(jax.tree.map(lambda w, r: w[:, None] * r, weights, rows))
    if len(terms) != 2:
        return tree.unflatten([term.sum(axis=0) for term in terms])
    both = lax.complex(*terms).sum(axis=0)
    return tree.unflatten([both.real, both.imag])


def some_rows(make: Callable[[Array], Array], rows: Array, count: int, dim: int) -> Array:
    """`make(rows)`, for some of `count` rows of random numbers that ask and tell both need.

    An accelerator makes a large table inside each kernel that reads it. A small one would leave most of its
    threads idle, and XLA would store it for each reader. So all then read one table, which is made once.
    """
    if on_cpu() or count * dim > MAX_STORED:
        return make(rows)
    return take(make(jnp.arange(count, dtype=jnp.int32)), rows)


def for_pairs(make: Callable[[Array], Array], rows: Array) -> Array:
    """`make(rows // 2)` for consecutive rows. A CPU makes each pair's row once."""
    if not on_cpu() or len(rows) < 4:
        return make(rows // 2)
    pairs = rows[0] // 2 + jnp.arange(len(rows) // 2 + 1, dtype=jnp.int32)
    return take(make(pairs), rows // 2 - pairs[0])


def drawn_or_read(draw: Callable[[], Array], read: Callable[[], Array], unrepaired: bool) -> Array:
    """Random numbers, drawn again or read from the points made of them. Only a CPU's loops store those."""
    return read() if unrepaired and tiled() else draw()


def mean_ranks(values: Array) -> Array:
    """Each value's rank from 0, where ties share the mean of theirs. None is NaN."""
    if len(values) <= MAX_COMPARED:
        twice = ((values < values[:, None]).astype(jnp.int32) + (values <= values[:, None])).sum(axis=1)
    else:
        ordered = jnp.sort(values)
        twice = jnp.add(
            *(jnp.searchsorted(ordered, values, side, method="sort") for side in ("left", "right"))
        )
    return (twice - 1).astype(values.dtype) / 2


def rank_one_chain(vectors: Array, rates: Array) -> Callable[[Array], Array]:
    """The map that takes each row d through d <- (1 - c) d + c (v . d) v, for each vector and rate in turn.

    It is two matrix products in place of a pass through memory for each vector. Up to the factors 1 - c, step
    j adds u_j v_j, and the u_j solve a small triangular system in the vectors' inner products.
    """
    gains, identity = rates / (1 - rates), jnp.eye(len(rates), dtype=rates.dtype)
    columns = in_this_layout(vectors.T)
    system = identity - jnp.triu(product(vectors, columns), 1) * gains
    mixing = gains[:, None] * lax.linalg.triangular_solve(system, identity, unit_diagonal=True)
    return lambda d: (1 - rates).prod() * (d + product(product(product(d, columns), mixing), vectors))

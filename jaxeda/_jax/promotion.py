"""jaxeda broadcasts and mixes types as NumPy does, whatever a user's strictness flags say."""

import contextlib
from collections.abc import Callable, Iterator

import jax


@contextlib.contextmanager
def _promotion(rank: str, dtype: str) -> Iterator[None]:
    with jax.numpy_rank_promotion(rank), jax.numpy_dtype_promotion(dtype):
        yield


def usual_promotion() -> "contextlib._GeneratorContextManager[None]":
    """JAX's default rules, as a context or a decorator. It goes around all of our own array code."""
    return _promotion("allow", "standard")


def under_present_promotion(function: Callable[..., jax.Array]) -> Callable[..., jax.Array]:
    """A user's function, which keeps the rules now in force when our code calls it."""
    rules = jax.numpy_rank_promotion.value, jax.numpy_dtype_promotion.value

    def call(*args: object) -> jax.Array:
        with _promotion(*rules):
            return function(*args)

    return call

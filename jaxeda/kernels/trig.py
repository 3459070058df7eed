"""Sines as polynomials, because XLA's float64 trigonometry on a CPU is scalar.

Arguments are in half turns, so whole periods come off exactly however large they are.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

_TAYLOR = [(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(10)]


def off_integer(x: Array) -> Array:
    """x less the nearest integer, in [-1/2, 1/2]. Exact."""
    return x - lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN)


@jax.jit
def sin_pi_near_zero(x: Array) -> Array:
    """sin(pi x) for |x| <= 1/2."""
    *rest, last = _TAYLOR if x.dtype == jnp.float64 else _TAYLOR[:6]
    square = x * x
    total = jnp.full_like(x, last)
    for coefficient in reversed(rest):
        total = total * square + coefficient
    return x * total


def sin_pi(x: Array) -> Array:
    """sin(pi x)."""
    y = 2 * off_integer(0.5 * x)
    return sin_pi_near_zero(jnp.where(y > 0.5, 1 - y, jnp.where(y < -0.5, -1 - y, y)))


def sin_pi_squared(x: Array) -> Array:
    """sin(pi x)^2."""
    return jnp.square(sin_pi_near_zero(off_integer(x)))


def cos_2pi(x: Array) -> Array:
    """cos(2 pi x)."""
    return 1 - 2 * sin_pi_squared(x)


def tripled_sines(x: Array, terms: int) -> Array:
    """The sum of 2^-k sin(pi 3^k x)^2 over k < terms, by the triple-angle formula.

    A step can multiply the rounding error by nine, so some terms start afresh: soonest where their
    weights are large.
    """
    total = sine = jnp.zeros_like(x)
    for k in range(terms):
        if k in (0, 6) or (k > 6 and k % 8 == 5):
            sine = sin_pi_near_zero(off_integer(3.0**k * x))
        square = sine * sine
        total = total + 0.5**k * square
        sine = sine * (3 - 4 * square)
    return total

"""A value and a violation as one number, which is all that an algorithm sees of a constrained problem.

It orders points by Deb's rules ("An efficient constraint handling method for genetic algorithms", 2000):
feasible ones by their values, and after them the others by their violations. It never changes during a run,
so an algorithm may keep it, and its differences and squares are finite.

Values are measured in a unit that the first feasible ones fix. It is a power of two, so it rounds nothing,
and a function's own unit does not reach the algorithm. Until there is one, the unit is 0.
"""

import jax.numpy as jnp
from jax import Array, lax

# Feasible values are in proportion up to the first number of units. The second stands for a violation of 1.
LEVELS = {"float32": (1e12, 1e15), "float64": (1e100, 1e121)}
# First values of 1e38 or 1e-38 may say nothing about the later ones, which must neither vanish nor overflow.
MAX_UNIT_EXPONENT = {"float32": 86, "float64": 680}


def unit_of(values: Array, feasible: Array) -> Array:
    """About the geometric mean of the feasible values' sizes, or 0 if none has one."""
    info, limit = jnp.finfo(values.dtype), MAX_UNIT_EXPONENT[values.dtype.name]
    exponents = lax.bitcast_convert_type(jnp.abs(values), f"int{info.bits}") >> info.nmant
    known, bias = feasible & (exponents > 0) & jnp.isfinite(values), info.maxexp - 1
    mean = jnp.where(known, exponents, 0).sum() // jnp.maximum(known.sum(), 1)
    bits = jnp.clip(mean, bias - limit, bias + limit).astype(exponents.dtype) << info.nmant
    return jnp.where(known.any(), lax.bitcast_convert_type(bits, values.dtype), 0)


def in_units(values: Array, unit: Array) -> Array:
    return values / jnp.where(unit > 0, unit, 1)


def merit(values: Array, violation: Array, unit: Array) -> Array:
    """+inf where either is +inf."""
    plain, infeasible = LEVELS[values.dtype.name]
    excess = jnp.clip(in_units(values, plain * unit), 1, jnp.finfo(values.dtype).max)
    squeezed = (unit > 0) & (excess > 1) & (values < jnp.inf)
    feasible = jnp.where(squeezed, plain * (1 + jnp.log(excess) / 32), in_units(values, unit))
    return jnp.where((violation > 0) & (values < jnp.inf), infeasible * violation ** (1 / 16), feasible)


def cleaned(values: Array, violation: Array) -> tuple[Array, Array]:
    """A violation below 0 is 0. A row that lacks either number, by NaN or +inf, gets +inf for both."""
    known = (values < jnp.inf) & (violation < jnp.inf)
    return jnp.where(known, values, jnp.inf), jnp.where(known, jnp.maximum(violation, 0), jnp.inf)

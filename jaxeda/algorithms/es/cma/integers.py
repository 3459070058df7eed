"""How CMA-ES treats integers.

They come first in the Cholesky factor A. Column k then says how all later coordinates move with the k-th
integer, and its entry on that coordinate is the std that remains once the earlier ones are known.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeda.algorithms.es.cma.update import Distribution
from jaxeda.core import gaussian
from jaxeda.core.stage import Context
from jaxeda.kernels.linear import product
from jaxeda.spaces.kinds import Kinds

# The std of integers, in steps, at which a run pauses, and for how many generations a coordinate.
PAUSE_STD = 0.5
PAUSE_GENERATIONS = 12


def order(kinds: Kinds) -> np.ndarray:
    """The coordinate of each column of A."""
    return np.argsort(~kinds.integer, kind="stable")


def rounded_in_turn(x: Array, run: Distribution, kinds: Kinds) -> Array:
    """Rounds one integer after another, and moves the rest as C expects them to follow.

    Rounding each alone would throw a sample out of a narrow valley. This is Babai's nearest plane.
    """
    columns = (run.scale[:, None] * run.a).T
    axes, log = jnp.asarray(order(kinds), jnp.int32), jnp.asarray(kinds.log)

    def round_one(k: Array, x: Array) -> Array:
        own, column = x[:, axes[k]], columns[k]
        nearest = jnp.floor(own + 0.5)
        if kinds.log.any():
            on_log = jnp.log(jnp.maximum(jnp.floor(jnp.exp(jnp.minimum(own, 40)) + 0.5), 1))
            nearest = jnp.where(log[axes[k]], jnp.where((own > -1) & (own < 40), on_log, own), nearest)
        pivot = column[axes[k]]
        return x + (nearest - own)[:, None] * (column / jnp.where(pivot > 0, pivot, jnp.inf))

    return lax.fori_loop(0, int(kinds.integer.sum()), round_one, x)


def with_margin(run: Distribution, kinds: Kinds, context: Context) -> Distribution:
    """With its covariance widened until each integer has its margin given the earlier ones."""
    first = order(kinds)
    a = gaussian.cholesky(run.c[first][:, first])
    own = run.sigma * run.scale[first] * jnp.diag(a)
    least = jnp.asarray(context.min_std)[first]
    a = (a * jnp.maximum(least / jnp.where(own > 0, own, jnp.inf), 1))[np.argsort(first)]
    c = product(a, a.T)
    # C would grow without end while sigma falls. So it keeps a unit diagonal, and the scale takes the rest.
    size = jnp.sqrt(jnp.diag(c))
    size = jnp.where(size > 0, size, 1)
    c, a = c / jnp.outer(size, size), a / size[:, None]
    return run._replace(c=c, a=a, p_c=run.p_c / size, scale=run.scale * size)


def paused(run: Distribution, pauses: Array, kinds: Kinds, context: Context) -> tuple[Distribution, Array]:
    """Keeps sigma up for a while when the integers are about to settle, and counts those generations.

    A step in one of them may only pay if other coordinates move with it. This is the last scale at which C
    can learn how. The pause takes at most a quarter of the budget, and never its end.
    """
    step = kinds.step(context.best_x)
    free = kinds.integer & (run.scale > 0) & (context.limits[1] - context.limits[0] > 1.01 * step)
    ratios = jnp.where(free, run.std / jnp.where(free, PAUSE_STD * step, 1), 1)
    typical = jnp.exp(jnp.log(ratios).sum() / jnp.maximum(free.sum(), 1))
    share = pauses * run.rates.size * context.t / jnp.maximum(context.evaluations, 1)
    holds = (typical < 1) & (pauses < PAUSE_GENERATIONS * len(kinds)) & (share < 0.25) & (context.t < 0.7)
    growth = jnp.where(holds, jnp.minimum(1 / typical, 2), 1)
    return run._replace(sigma=growth * run.sigma), pauses + holds

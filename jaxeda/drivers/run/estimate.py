"""The answer of a run on a noisy problem, whose best value is only its luckiest."""

import jax.numpy as jnp

from jaxeda._jax.branches import select
from jaxeda.core import engine
from jaxeda.core.best_point import stored_like
from jaxeda.core.state import State
from jaxeda.drivers.run.record import Job
from jaxeda.errors import InputError

SHARE = 0.02
MAX_FRESH = 1000


def fresh_evaluations(budget: int) -> int:
    """The part of the budget that is kept for the estimate."""
    if budget < 2:
        raise InputError("a noisy problem needs a budget of at least 2: one of them is for the estimate")
    return min(max(round(SHARE * budget), min(10, budget // 4), 1), MAX_FRESH)


def estimated(job: Job, state: State) -> State:
    """With the centre of the search as its best point, and the mean of fresh values there as its best value.

    A centre that violates the constraints more than the best point does gives way to it.
    """
    if job.fresh is None:
        return state
    opt, count, x = job.opt, len(job.fresh), engine.centre(job.opt, state)
    if job.extras.violation is not None:
        violation = job.extras.violation(x[None])[0].astype(x.dtype)
        x = jnp.where(violation <= state.best_violation, x, engine.situation(opt, state)[1].best_x)
        state = state._replace(best_violation=jnp.fmin(violation, state.best_violation))
    keys = engine.draws_of(opt, state).span(0, count).keys()
    values = job.functions[0](jnp.tile(x, (count, 1)), keys).astype(x.dtype)
    known = values < jnp.inf
    mean = jnp.where(known.any(), jnp.where(known, values, 0).sum() / jnp.maximum(known.sum(), 1), jnp.inf)
    unbeatable = state.best_f == -jnp.inf
    point = stored_like(opt.bounds.layout, x, state.stored_x)
    best = select(unbeatable, (state.stored_x, state.best_f), (point, mean.astype(x.dtype)))
    return state._replace(best_x=best[0], best_f=best[1])

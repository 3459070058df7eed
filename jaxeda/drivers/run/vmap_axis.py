"""One run's view of the `vmap` that it shares with the other seeds, and with the other functions."""

import jax.numpy as jnp
from jax import Array, lax

from jaxeda.core.draws import Draws
from jaxeda.drivers.run.record import Job, Recorder
from jaxeda.kernels.tiles import take

# The name of the vmap's axis. Along it come all functions of the first seed, then those of the second...
RUNS = "runs"


def recorder_of(job: Job) -> Recorder:
    count = len(job.functions)
    return Recorder(job, job.optima[0] if count == 1 else job.optima[lax.axis_index(RUNS) % count])


def in_any_run(condition: Array) -> Array:
    return lax.pmax(condition.astype(jnp.int32), RUNS) > 0


def values_of(job: Job, points: Array, draws: Draws) -> Array:
    """The values of this run's points. Each function sees only the points of its own runs, with no branch."""
    if len(job.functions) == 1:
        return job.values(points, draws.span(draws.start, len(points)))
    rows, dim = points.shape
    every = lax.all_gather(points, RUNS).reshape(-1, len(job.functions), rows, dim)
    values = [one(every[:, i].reshape(-1, dim)).reshape(-1, rows) for i, one in enumerate(job.functions)]
    return take(jnp.stack(values, axis=1).reshape(-1, rows), lax.axis_index(RUNS)).astype(points.dtype)

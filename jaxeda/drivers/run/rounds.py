"""Runs that restart or hand over at their own times, in a `vmap`.

Each round is one batch of the earliest stage that any run is in, and the runs that are further on wait.
So no stage is computed unless a run needs it, and the runs of a portfolio pass through each phase together.
"""

import dataclasses
from functools import partial
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeda._jax.xla import Form, in_form
from jaxeda.core import engine
from jaxeda.core.algorithm import Algorithm
from jaxeda.core.state import State
from jaxeda.drivers.run.record import Carry, Job, Recorder
from jaxeda.drivers.run.vmap_axis import RUNS, in_any_run, recorder_of, values_of
from jaxeda.kernels.tiles import TILE_ROWS, fill_tiles, rows_of


@dataclasses.dataclass(frozen=True)
class Rounds:
    pieces: ClassVar[int] = 20

    def blank(self, job: Job) -> tuple[Carry, Carry]:
        """The shapes of what one run carries from call to call, and which leaves differ between runs."""
        carry = jax.eval_shape(lambda job: Recorder(job, job.optima[0]).begin(jnp.uint32(0)), job)
        return carry, jax.tree.map(lambda _: True, carry)

    def advance(self, on_cpu: bool, job: Job, seed: Array, carry: Carry, first: Array, last: Array) -> Carry:
        """Goes on until the runs have spent `last` pieces of their budgets. Piece 0 begins them."""
        opt, recorder = job.opt, recorder_of(job)

        def unfinished(carry: Carry) -> Array:
            running = recorder.running(carry[0])
            spent = lax.pmean(jnp.where(running, carry[1].evaluations / opt.budget, 1), RUNS)
            return in_any_run(running) & ((last >= self.pieces) | (spent * self.pieces < last))

        def one_round(carry: Carry, stage: int | None = None) -> Carry:
            state, record = carry
            running = recorder.running(state)
            shared = (
                lax.pmin(jnp.where(running, state.stage, len(opt.stages)), RUNS) if stage is None else stage
            )
            takes_part = running & (state.stage == shared)
            asked = engine.ask(opt, state, shared, when=takes_part)
            values = _live_values(job, asked)
            told = engine.tell(opt, asked, values, shared, when=takes_part)
            return told, recorder.after(record, asked, told, values)

        def begin() -> Carry:
            return one_round(recorder.begin(seed), 0) if lone_stage else recorder.begin(seed)

        # With one stage after the first population, a round has nothing to choose.
        lone_stage = len(opt.stages) == 1 and type(opt).next_stage is Algorithm.next_stage
        with in_form(Form.TILES if on_cpu else Form.WHOLE_IN_PLACE):
            carry = lax.cond(first == 0, begin, lambda: carry)
            return lax.while_loop(unfinished, partial(one_round, stage=1 if lone_stage else None), carry)


def _live_values(job: Job, asked: State) -> Array:
    """The whole batch at once if some run nearly fills it, and else as few tiles as the largest needs."""
    points, size = asked.points, lax.pmax(asked.pending, RUNS)
    draws, shape = engine.draws_of(job.opt, asked), (len(points), 2) if job.constrained else len(points)
    height = min(max(len(points) // 8, 8), TILE_ROWS)

    def in_tiles() -> Array:
        def tile(start: Array) -> Array:
            return values_of(job, rows_of(points, start, height), draws.span(start, height))

        return fill_tiles(jnp.zeros(shape, points.dtype), size, tile, height)

    if len(points) <= height:
        return values_of(job, points, draws)
    return lax.cond(4 * size > 3 * len(points), lambda: values_of(job, points, draws), in_tiles)

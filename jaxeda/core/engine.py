"""The machinery of ask and tell: the budget, the best point, repairs and the order of stages.

These functions work on flat points and are meant to be traced. `Optimizer` puts the checks and the
user's own structure around them.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from chex import ArrayTree
from jax import Array

from jaxeda.core.algorithm import Algorithm
from jaxeda.core.draws import Draws
from jaxeda.core.population import Population
from jaxeda.core.repair import repaired
from jaxeda.core.signature import Signature, signature_of
from jaxeda.core.stage import Context, Proposal, Stage
from jaxeda.kernels.branches import computed_if, one_of, select, select_in_place
from jaxeda.kernels.promotion import usual_promotion
from jaxeda.kernels.random import threefry
from jaxeda.kernels.selection import first_least
from jaxeda.kernels.tiles import fill_rows, objective_tile_rows, take

Objective = Callable[[Array, Draws], Array]


class State(NamedTuple):
    """Everything that a run remembers. `best_f` is +inf until a value below that has been told."""

    best_x: ArrayTree
    best_f: Array
    evaluations: Array
    key: Array
    asks: Array
    stage: Array
    """0 for the first population, and then 1 onwards for the algorithm's stages."""
    points: Any
    """The last batch, flat."""
    pending: Array
    """How many of its rows wait for their values."""
    x0_given: Array
    model: Any
    """The algorithm's own part."""
    signature: Signature | None = None
    """Which optimiser began the run, so that a checkpoint can be refused by another."""


@usual_promotion()
def init(opt: Algorithm, key: Array, x0: Array | None) -> State:
    dtype = opt.bounds.dtype
    lower, upper = opt.bounds.limits(dtype)
    start = jnp.clip(lower + (upper - lower) / 2 if x0 is None else x0.astype(dtype), lower, upper)
    zero = jnp.int32(0)
    state = State(
        best_x=opt.bounds.unflatten(start),
        best_f=jnp.array(jnp.inf, dtype),
        evaluations=zero,
        key=_scrambled(key),
        asks=zero,
        stage=zero,
        points=jnp.broadcast_to(start, (opt.capacity, opt.dim)),
        pending=zero,
        x0_given=jnp.bool_(x0 is not None),
        model=None,
        signature=signature_of(opt),
    )

    opt, now = _situation(opt, state, opt.capacity)
    return state._replace(model=blank_model(opt, Population(state.points, state.points[:, 0], zero), now))


def blank_model(opt: Algorithm, first: Population, now: Context) -> Any:
    """Zeros in the shape of the algorithm's model, which stand in for it until it starts."""

    def blank(leaf: Any) -> Array:
        return jnp.zeros(
            leaf.shape, first.f.dtype if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf.dtype
        )

    return jax.tree.map(blank, jax.eval_shape(lambda: opt.start(first, now)))


def _scrambled(key: Array) -> Array:
    """Streams and asks are offsets from this key, so the keys of seeds 0, 1, 2... must lie far apart."""
    data = jax.random.key_data(key)
    return jnp.stack(threefry(data[:2], data[-2], data[-1]))


def draws_of(opt: Algorithm, state: State) -> Draws:
    """The random numbers of the state's present ask."""
    key = state.key + state.asks.astype(jnp.uint32) * jnp.arange(2, dtype=jnp.uint32)
    return Draws(key, jnp.int32(0), opt.capacity, state.best_f.dtype)


def _situation(opt: Algorithm, state: State, rows: int) -> tuple[Algorithm, Context]:
    """The optimiser with its settings in the state's dtype, and what its stages may know."""
    dtype = state.best_f.dtype
    lower, upper = (jnp.asarray(side, dtype) for side in opt.bounds.limits(dtype))
    t = state.evaluations.astype(dtype) / opt.budget
    best_x = opt.bounds.flatten(state.best_x).astype(dtype)
    draws = draws_of(opt, state).span(0, rows)
    now = Context(lower, upper, state.evaluations, t, t, best_x, state.best_f, state.x0_given, draws)
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), opt), now


def all_stages(opt: Algorithm) -> list[Stage]:
    first = Stage(lambda _, now: opt.first_batch(now), lambda _, points, now: opt.start(points, now))
    return [first, *opt.stages]


def proposed(opt: Algorithm, state: State, stage: int) -> tuple[Proposal, Context]:
    """What a stage would ask for, before the budget cuts it."""
    opt, now = _situation(opt, state, opt.capacity)
    return all_stages(opt)[stage].ask(state.model, now), now


def ask(opt: Algorithm, state: State, stage: int | Array | None = None, when: Array | None = None) -> State:
    """Puts the next batch into `state.points`, cut so that the budget is met exactly.

    A `stage` stands in for the state's own: one that is known while tracing, or that all seeds of a `vmap`
    share, spares the work of the others. The batch is empty unless `when` holds.
    """

    def propose(index: int, batch: tuple[Array, Array], inputs: Any) -> tuple[Array, Array]:
        opt, state, most = inputs
        proposal, now = proposed(opt, state, index)
        size = jnp.minimum(jnp.asarray(proposal.size, jnp.int32), most)
        origin = now.best_x if proposal.origin is None else proposal.origin

        def tile(start: Array, height: int) -> Array:
            draws = now.draws.span(start, height)
            x = proposal.draw(draws).astype(draws.dtype)
            own_origin = origin if origin.ndim == 1 else draws.own(origin)
            return repaired(proposal.repair or opt.repair, x, own_origin, draws, now.lower, now.upper)

        return fill_rows(batch[0], size, tile, capacity=min(proposal.capacity or rows, rows)), size

    rows = len(state.points)
    most = jnp.minimum(opt.budget - state.evaluations, rows)
    inputs = (opt, state._replace(points=None), most if when is None else jnp.where(when, most, 0))
    stage = state.stage if stage is None else stage
    points, size = one_of(stage, _each_stage(opt, propose), (state.points, state.pending), inputs)
    return state._replace(points=points, pending=size)


def _each_stage(opt: Algorithm, work: Callable[..., Any]) -> list[Callable[..., Any]]:
    return [partial(work, index) for index in range(len(all_stages(opt)))]


def evaluate(opt: Algorithm, state: State, objective: Objective, rows: int | None = None) -> Array:
    """The values of the pending rows, which are at most `rows`, and of little padding."""
    draws = draws_of(opt, state)

    def tile(start: Array, height: int) -> Array:
        span = draws.span(start, height)
        return objective(span.own(state.points), span).astype(draws.dtype)

    most = objective_tile_rows(opt.capacity)
    return fill_rows(jnp.zeros(opt.capacity, draws.dtype), state.pending, tile, most, rows)


def ranked_last(values: Array, size: Array) -> Array:
    """`values` with +inf for NaN and for the padding."""
    return jnp.where((jnp.arange(len(values)) < size) & ~jnp.isnan(values), values, jnp.inf)


def tell(
    opt: Algorithm, state: State, values: Array, stage: int | Array | None = None, when: Array | None = None
) -> State:
    """Counts the pending rows, and lets the algorithm learn from them. `stage` is as for `ask`.

    There must be some rows, unless `when` is false: then the batch is dropped, and nothing else changes.
    """
    stage = state.stage if stage is None else stage
    size, is_first = state.pending, state.asks == 0
    if when is not None:
        size, is_first = jnp.where(when, size, 0), is_first & when
    values = ranked_last(values.astype(state.points.dtype), size)
    least = values.min()
    # The first point stands in as the best until a value below +inf turns up.
    best_x = computed_if(
        (least < state.best_f) | is_first,
        lambda: opt.bounds.unflatten(take(state.points, first_least(values, least))),
        state.best_x,
    )
    told = state._replace(
        best_x=best_x, best_f=jnp.minimum(least, state.best_f), evaluations=state.evaluations + size
    )

    def learn(index: int, model: Any, inputs: Any) -> Any:
        opt, asked, told, batch, when = inputs
        before = _situation(opt, asked, len(values))[1]
        opt, now = _situation(opt, told, len(values))
        learned = all_stages(opt)[index].tell(model, batch, now._replace(t_asked=before.t))
        learned = jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), learned, model)
        return learned if when is None else select_in_place(when, learned, model)

    light = (one._replace(points=None, model=None) for one in (state, told))
    inputs = (opt, *light, Population(state.points, values, size), when)
    model = one_of(stage, _each_stage(opt, learn), state.model, inputs)
    following = opt.next_stage(jnp.int32(stage), model, _situation(opt, told, len(values))[1])
    moved = jnp.asarray(following, jnp.int32), state.asks + 1
    following, asks = moved if when is None else select(when, moved, (state.stage, state.asks))
    return told._replace(model=model, stage=following, asks=asks, pending=jnp.zeros_like(state.pending))

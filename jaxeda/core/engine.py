"""The machinery of ask and tell: the budget, the best point, repairs and the order of stages.

These functions work on flat points and are meant to be traced. `Optimizer` puts the checks and the
user's own structure around them.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from chex import ArrayTree
from jax import Array, lax

from jaxeda.core.draws import Draws
from jaxeda.core.population import Population
from jaxeda.core.repair import repaired, uniform_points
from jaxeda.core.signature import Signature, signature_of
from jaxeda.core.stage import Context, Proposal, Stage
from jaxeda.kernels.branches import computed_if, one_of
from jaxeda.kernels.promotion import usual_promotion
from jaxeda.kernels.random import threefry
from jaxeda.kernels.tiles import fill_rows, objective_tile_rows

if TYPE_CHECKING:
    from jaxeda.core.optimizer import Optimizer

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
def init(opt: "Optimizer", key: Array, x0: Array | None) -> State:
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

    opt, now = _situation(opt, state)
    return state._replace(model=blank_model(opt, Population(state.points, state.points[:, 0], zero), now))


def blank_model(opt: "Optimizer", first: Population, now: Context) -> Any:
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


def draws_of(opt: "Optimizer", state: State) -> Draws:
    """The random numbers of the state's present ask."""
    key = state.key + state.asks.astype(jnp.uint32) * jnp.arange(2, dtype=jnp.uint32)
    return Draws(key, jnp.int32(0), opt.capacity, state.best_f.dtype)


def _situation(opt: "Optimizer", state: State) -> tuple["Optimizer", Context]:
    """The optimiser with its settings in the state's dtype, and what its stages may know."""
    dtype = state.best_f.dtype
    lower, upper = (jnp.asarray(side, dtype) for side in opt.bounds.limits(dtype))
    t = state.evaluations.astype(dtype) / opt.budget
    best_x = opt.bounds.flatten(state.best_x).astype(dtype)
    draws = draws_of(opt, state)
    now = Context(lower, upper, state.evaluations, t, t, best_x, state.best_f, state.x0_given, draws)
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), opt), now


def first_population(size: int, now: Context) -> Proposal:
    """Uniform in the box, with the user's x0 in the first row."""

    def draw(draws: Draws) -> Array:
        given = (draws.rows[:, None] == 0) & now.x0_given
        return jnp.where(given, now.best_x, uniform_points(draws, now.lower, now.upper))

    return Proposal(size, draw, repair="clip")


def all_stages(opt: "Optimizer") -> list[Stage]:
    first = Stage(lambda _, now: opt.first_batch(now), lambda _, points, now: opt.start(points, now))
    return [first, *opt.stages]


def ask(opt: "Optimizer", state: State) -> State:
    """Puts the next batch into `state.points`, cut so that the budget is met exactly."""

    def propose(
        index: int, batch: tuple[Array, Array], inputs: tuple["Optimizer", State]
    ) -> tuple[Array, Array]:
        opt, state = inputs
        opt, now = _situation(opt, state)
        proposal = all_stages(opt)[index].ask(state.model, now)
        size = jnp.minimum(jnp.asarray(proposal.size, jnp.int32), opt.budget - state.evaluations)
        origin = now.best_x if proposal.origin is None else proposal.origin

        def tile(start: Array, height: int) -> Array:
            draws = now.draws.span(start, height)
            x = proposal.draw(draws).astype(draws.dtype)
            own_origin = origin if origin.ndim == 1 else draws.own(origin)
            return repaired(proposal.repair or opt.repair, x, own_origin, draws, now.lower, now.upper)

        return fill_rows(batch[0], size, tile, capacity=proposal.capacity), size

    inputs = (opt, state._replace(points=None))
    points, size = one_of(state.stage, _each_stage(opt, propose), (state.points, state.pending), inputs)
    return state._replace(points=points, pending=size)


def _each_stage(opt: "Optimizer", work: Callable[..., Any]) -> list[Callable[..., Any]]:
    return [partial(work, index) for index in range(len(all_stages(opt)))]


def evaluate(opt: "Optimizer", state: State, objective: Objective) -> Array:
    """The values of the pending rows, and of little padding."""
    draws = draws_of(opt, state)

    def tile(start: Array, height: int) -> Array:
        span = draws.span(start, height)
        return objective(span.own(state.points), span).astype(draws.dtype)

    most = objective_tile_rows(opt.capacity)
    return fill_rows(jnp.zeros(opt.capacity, draws.dtype), state.pending, tile, most)


def ranked_last(values: Array, size: Array) -> Array:
    """`values` with +inf for NaN and for the padding."""
    return jnp.where((jnp.arange(len(values)) < size) & ~jnp.isnan(values), values, jnp.inf)


def tell(opt: "Optimizer", state: State, values: Array) -> State:
    """Counts the pending rows, of which there must be some, and lets the algorithm learn from them."""
    values = ranked_last(values.astype(state.points.dtype), state.pending)
    least = values.min()
    # The first point stands in as the best until a value below +inf turns up.
    best_x = computed_if(
        (least < state.best_f) | (state.asks == 0),
        lambda: opt.bounds.unflatten(state.points[jnp.argmax(values == least)]),
        state.best_x,
    )
    told = state._replace(
        best_x=best_x, best_f=jnp.minimum(least, state.best_f), evaluations=state.evaluations + state.pending
    )

    def learn(index: int, model: Any, inputs: tuple["Optimizer", State, State, Population]) -> Any:
        opt, asked, told, batch = inputs
        before = _situation(opt, asked)[1]
        opt, now = _situation(opt, told)
        learned = all_stages(opt)[index].tell(model, batch, now._replace(t_asked=before.t))
        return jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), learned, model)

    light = (one._replace(points=None, model=None) for one in (state, told))
    inputs = (opt, *light, Population(state.points, values, state.pending))
    model = one_of(state.stage, _each_stage(opt, learn), state.model, inputs)
    stage = jnp.asarray(opt.next_stage(state.stage, model, _situation(opt, told)[1]), jnp.int32)
    return told._replace(model=model, stage=stage, asks=state.asks + 1, pending=jnp.zeros_like(state.pending))


def generation(opt: "Optimizer", state: State, objective: Objective) -> State:
    """Asks and tells up to the end of a generation, or of the budget."""

    def unfinished(now: State) -> Array:
        under_way = (now.asks == state.asks) | ~opt.between_generations(now.stage, now.model)
        return under_way & (now.evaluations < opt.budget)

    def advance(now: State) -> State:
        now = ask(opt, now)
        return tell(opt, now, evaluate(opt, now, objective))

    return lax.while_loop(unfinished, advance, state)

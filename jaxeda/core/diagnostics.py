"""Looking at a run from outside: the centre of its search, and the numbers that describe it."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda import _compat
from jaxeda._jax.branches import select
from jaxeda._jax.promotion import usual_promotion
from jaxeda.core import engine, gaussian
from jaxeda.core.algorithm import MAX_FULL_DIM, Algorithm, SingleStage
from jaxeda.core.population import Population
from jaxeda.core.stage import Context
from jaxeda.core.state import State


@usual_promotion()
def mean(opt: Algorithm, state: State) -> Array:
    """The flat centre. For an algorithm that names none, it is that of the points it would ask for."""
    if type(opt).centre is not Algorithm.centre:
        return engine.centre(opt, state)
    typed, context = engine.situation(opt, state)
    middle = moments(_widest_batch(typed, state.model, context))[0]
    return jnp.where(state.stage == 0, context.best_x, jnp.clip(middle, *context.limits))


@usual_promotion()
def diagnostics(opt: Algorithm, state: State) -> dict[str, Array]:
    opt, context = engine.situation(opt, state)
    values = described(opt, state.model, context)
    if not isinstance(opt, SingleStage):
        first = _sampled(_drawn(opt, opt.first_batch(context), context))
        before = {name: first.get(name, jnp.zeros_like(value)) for name, value in values.items()}
        values = select(state.stage == 0, before, values)
    if opt.dim > MAX_FULL_DIM and len(values.get("axis_lengths", ())) == opt.dim:
        # Stacked over a run, all of them would outweigh everything else.
        values["axis_lengths"] = jnp.stack([values["axis_lengths"].min(), values["axis_lengths"].max()])
    elif "axis_lengths" in values:
        values["axis_lengths"] = jnp.sort(values["axis_lengths"])
    return _compat.with_old_keys({"evaluations": state.evaluations, "best_f": state.best_f, **values})


def described(opt: Algorithm, model: Any, context: Context) -> dict[str, Array]:
    """An algorithm's `adapted_values`, completed: all have a std and a population size."""
    values = _compat.without_old_keys(opt.adapted_values(model, context))
    if (population := values.pop("population", None)) is not None:
        values = _sampled(population) | values
    if (covariance := values.pop("covariance", None)) is not None:
        values["axis_lengths"] = gaussian.principal_axes(covariance).lengths
    if "axis_lengths" in values:
        values.setdefault("std", root_mean_square(values["axis_lengths"]))
    if not {"std", "population_size"} <= values.keys():
        values = _sampled(_widest_batch(opt, model, context)) | values

    def typed(value: Any) -> Array:
        is_real = jnp.issubdtype(jnp.result_type(value), jnp.floating)
        return jnp.asarray(value, context.best_x.dtype if is_real else jnp.int32)

    return {name: typed(value) for name, value in values.items()}


def root_mean_square(lengths: Array) -> Array:
    longest = lengths.max()
    return longest * jnp.sqrt(jnp.mean((lengths / jnp.where(longest > 0, longest, 1)) ** 2))


def moments(population: Population) -> tuple[Array, Array]:
    """The mean and the standard deviations of the points that count."""
    live, count, first = population.live[:, None], jnp.maximum(population.size, 1), population.x[0]
    middle = first + jnp.where(live, population.x - first, 0).sum(axis=0) / count
    return middle, jnp.sqrt(jnp.where(live, (population.x - middle) ** 2, 0).sum(axis=0) / count)


def _sampled(population: Population) -> dict[str, Array]:
    return {"std": root_mean_square(moments(population)[1]), "population_size": population.size}


def _drawn(opt: Algorithm, proposal: Any, context: Context) -> Population:
    x = engine.drawn(opt, proposal, context, context.draws.span(0, proposal.capacity or opt.capacity))
    x = jnp.pad(x, ((0, opt.capacity - len(x)), (0, 0)))
    return Population(x, x[:, 0], jnp.asarray(proposal.size, jnp.int32))


def _widest_batch(opt: Algorithm, model: Any, context: Context) -> Population:
    """What the stage with the most points would ask for."""
    batches = [_drawn(opt, stage.ask(model, context), context) for stage in opt.stages]
    widest = jnp.argmax(jnp.stack([batch.size for batch in batches]))
    return jax.tree.map(lambda *parts: jnp.stack(parts)[widest], *batches)

"""What the protocol promises. Each function raises `Broken` if a trial's optimiser does not keep one."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.checkpoint.state_file import state_bytes, state_from_bytes
from jaxeda.core import engine
from jaxeda.core.engine import State
from jaxeda.core.optimizer import Optimizer
from jaxeda.drivers.devices import host_device
from jaxeda.drivers.run.run import run
from jaxeda.extend.trial import SEED, History, Trial, bowl, by_hand, require
from jaxeda.problems import Problem

FROM_DRAWS = "Take all random numbers from `draws`, and keep nothing outside the model"
# Each takes the points, and a uniform number for each.
HOSTILE: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "half NaN": lambda x, dice: np.where(x[:, 0] < 0, np.nan, bowl(x)),
    "mostly NaN and inf": lambda x, dice: np.select([dice < 0.5, dice < 0.97], [np.nan, np.inf], bowl(x)),
    "all NaN": lambda x, dice: np.full(len(x), np.nan),
    "all inf": lambda x, dice: np.full(len(x), np.inf),
    "sometimes -inf": lambda x, dice: np.where(dice < 0.05, -np.inf, bowl(x)),
    "all equal": lambda x, dice: np.zeros(len(x)),
    "huge": lambda x, dice: (2 * dice - 1).astype(x.dtype) * np.finfo(x.dtype).max,
    "least in a corner": lambda x, dice: x.sum(axis=1),
}


def budget(trial: Trial) -> None:
    opt, (batches, states, points, values) = trial.opt, trial.plain
    counts = {len(values), int(states[-1].evaluations)}
    require(counts == {opt.budget}, f"a budget of {opt.budget} ends after {len(values)} evaluations")
    kinds = {(x.shape, x.dtype.name) for x in batches}
    require(kinds == {((opt.capacity, opt.dim), trial.dtype)}, f"the batches are {kinds}")
    _require_sound(trial.plain, trial.lower, trial.upper, "on a bowl")
    kept = states[-1].best_f == values.min() and _equal(states[-1].best_x, points[values.argmin()])
    require(kept, "best_x and best_f are not the best that was told")
    most = opt.most_asks
    require(most is None or len(batches) <= most, f"it asks {len(batches)} times, but most_asks is {most}")


def progress(trial: Trial) -> None:
    values, first = trial.plain.values, int(trial.plain.states[1].evaluations)
    require(values.min() < values[:first].min(), "on a bowl it never beats its first batch. Lower is better")


def padding(trial: Trial) -> None:
    for value in (-np.inf, np.nan):
        require(
            _equal(by_hand(trial.opt, padding=value).points, trial.plain.points),
            "the rows past a batch's size change the run. Use only those that `Population.live` marks",
        )


def types(trial: Trial) -> None:
    states = trial.plain.states
    kinds = {(jax.tree.structure(state), *map(jax.typeof, jax.tree.leaves(state))) for state in states}
    require(len(kinds) == 1, "the state's structure, shapes or types change during a run")
    floats = {one.dtype.name for one in jax.tree.leaves(states[0]) if jnp.issubdtype(one.dtype, jnp.floating)}
    require(floats == {trial.dtype}, f"a state in {trial.dtype} holds {sorted(floats)}")


def compiling(trial: Trial) -> None:
    equal, other = trial.built(), trial.built(trial.lower - 1)
    require(
        equal == trial.opt != other and hash(equal) == hash(trial.opt),
        "two optimisers with the same settings are not equal. Every setting must compare by value",
    )
    traced = []

    def listen(event: str, duration_secs: float, **details: Any) -> None:
        if event.endswith("jaxpr_trace_duration"):
            traced.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        by_hand(equal, seed=SEED + 1)
        by_hand(other)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    require(not traced, f"an equal optimiser, or other bounds, trace {traced} again")


def purity(trial: Trial) -> None:
    opt, states = trial.opt, trial.plain.states
    require(_equal(by_hand(opt).points, trial.plain.points), f"one key gives two runs. {FROM_DRAWS}")
    batch, asked = opt.ask(states[len(states) // 2])
    require(_equal(opt.ask(asked), (batch, asked)), f"asking twice gives other points. {FROM_DRAWS}")
    batch, after = opt.ask(states[-1])
    stands = batch.size == 0 and _equal(opt.tell(after, np.full(opt.capacity, -1.0)), states[-1])
    require(stands, "ask and tell go on after the budget is spent")


def rows(trial: Trial) -> None:
    for state in trial.plain.states[:-1]:
        opt, stage = trial.opt.arranged_for(state), int(state.stage)
        size, whole, later = jax.device_get(_drawn_twice(opt, state, stage))
        require(size <= len(whole), f"stage {stage} proposes {size} points, but its capacity is {len(whole)}")
        require(not np.isnan(whole[:size]).any(), f"stage {stage} draws NaN")
        require(
            np.allclose(whole[1:size], later[: size - 1], rtol=1e-4, atol=1e-4),
            f"in stage {stage} a point depends on which rows are drawn with it. {FROM_DRAWS}, and pick a "
            "row's part of an array with `draws.own`",
        )


@partial(jax.jit, static_argnums=2)
def _drawn_twice(opt: Optimizer, state: State, stage: int) -> tuple[Any, Array, Array]:
    """A stage's size, all of its rows, and those from the second on."""
    proposal, now = engine.proposed(opt, state, stage)
    height = min(proposal.capacity or opt.capacity, opt.capacity)
    whole = proposal.draw(now.draws.span(0, height))
    later = proposal.draw(now.draws.span(1, height - 1)) if height > 1 else whole[1:]
    require(
        (whole.shape, later.shape) == ((height, opt.dim), (height - 1, opt.dim)),
        f"stage {stage} does not draw one point for each of `draws.rows`",
    )
    return proposal.size, whole, later


def hostile_values(trial: Trial) -> None:
    dice = np.random.default_rng(0)

    def run_on(values: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> History:
        return by_hand(trial.opt, lambda x: values(x, dice.random(len(x))))

    for name, values in HOSTILE.items():
        history, when = run_on(values), f"when the values are {name}"
        _require_sound(history, trial.lower, trial.upper, when)
        least, spent = np.where(np.isnan(history.values), np.inf, history.values).min(), len(history.values)
        require(history.states[-1].best_f == least, f"best_f is not the least value {when}")
        ended = spent == trial.budget or (least == -np.inf and spent < trial.budget)
        require(ended, f"it makes {spent} of {trial.budget} evaluations {when}")
    nan, inf = run_on(HOSTILE["half NaN"]), run_on(lambda x, _: np.where(x[:, 0] < 0, np.inf, bowl(x)))
    require(_equal(nan.points, inf.points), "NaN does not rank as +inf does")


def fixed_coordinate(trial: Trial) -> None:
    lower, upper = (np.concatenate([[2.0], side[1:]]) for side in (trial.lower, trial.upper))
    _require_sound(by_hand(trial.built(lower, upper)), lower, upper, "when a coordinate's bounds are equal")


def checkpoint(trial: Trial) -> None:
    states = trial.plain.states
    restored = state_from_bytes(state_bytes(states[len(states) // 2]), trial.built(), "the checkpoint")
    require(
        _equal(by_hand(trial.opt, state=restored).states[-1], states[-1]), "a restored run ends elsewhere"
    )


def diagnostics(trial: Trial) -> None:
    for state in _some(trial.plain.states):
        mean = np.asarray(trial.opt.mean(state))
        require(((trial.lower <= mean) & (mean <= trial.upper)).all(), "`centre` is NaN, or outside the box")
        nan = [name for name, value in trial.opt.diagnostics(state).items() if np.isnan(value).any()]
        require(not nan, f"the diagnostics {nan} are NaN")


def step(trial: Trial) -> None:
    opt = trial.opt

    @jax.jit
    @jax.vmap
    def history(seed: Array) -> tuple[Array, Array]:
        def generation(state: State, _: None) -> tuple[State, Any]:
            state = opt.step(state, bowl)
            return state, (state.evaluations, state.best_x)

        return jax.lax.scan(generation, opt.init(jax.random.key(seed)), length=opt.budget)[1]

    counts, best = jax.device_get(history(np.array([SEED, 8, 9], np.uint32)))
    require((counts[:, -1] == opt.budget).all(), "under scan and vmap, step does not spend the budget")
    require(not _equal(best[0], best[1]), "two keys give the same run")
    among_others = jax.device_get(history(np.array([1, 2, SEED], np.uint32)))
    require(_equal(among_others[1][2], best[0]), "under vmap, a run depends on the runs beside it")
    # Two programs round differently, which in the end reorders near ties. So compare the first generations.
    expected = {int(state.evaluations): state.best_x for state in trial.plain.states}
    for count, point in zip(counts[0, :6], best[0], strict=False):
        agrees = count in expected and np.allclose(point, expected[count], rtol=1e-7, atol=2e-4)
        require(agrees, f"after {count} evaluations, step differs from ask and tell. {FROM_DRAWS}")


def many_seeds(trial: Trial) -> None:
    opt, best = trial.opt, np.minimum.accumulate(trial.plain.values)
    problem = Problem(bowl, opt.bounds, optimum=0)
    for placement in ("threads", "vmap"):
        runs, others = (
            run(opt, problem, seeds, placement=placement, dtype=trial.dtype, device=host_device(trial.dtype))
            for seeds in ([SEED, 1], [2, SEED])
        )
        where = f"in run(placement={placement!r})"
        require((runs.evaluations == opt.budget).all(), f"the budget is not spent {where}")
        require(_equal(runs.best_x[0], others.best_x[1]), f"a seed's run depends on the other seeds {where}")
        require(not _equal(*runs.checkpoint_errors), f"two seeds give the same run {where}")
        # Rounding parts two programs' runs sooner in float32.
        early = runs.checkpoints <= opt.budget / (2 if trial.dtype == "float64" else 10)
        require(
            np.allclose(runs.checkpoint_errors[0, early], best[runs.checkpoints[early] - 1], 1e-4, 1e-9),
            f"the errors {where} differ from those of ask and tell. {FROM_DRAWS}",
        )


def _equal(a: Any, b: Any) -> bool:
    return all(jax.tree.leaves(jax.tree.map(partial(np.array_equal, equal_nan=True), a, b)))


def _some(states: list[State]) -> list[State]:
    return states[:: -max(len(states) // 20, 1)]


def _require_sound(history: History, lower: np.ndarray, upper: np.ndarray, when: str) -> None:
    for state in _some(history.states):
        for path, leaf in jax.tree.leaves_with_path(state):
            name = f"state{jax.tree_util.keystr(path)}"
            require(not np.isnan(np.asarray(leaf)).any(), f"{name} holds NaN {when}")
    every_row = np.concatenate(history.batches)
    require(((lower <= every_row) & (every_row <= upper)).all(), f"a point leaves the box {when}")

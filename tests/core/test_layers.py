"""Starts, kinds of variable, constraints, noise and larger budgets, in ask/tell, `step` and `run`."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import jaxeda
from jaxeda.core import resumption

KEY = jax.random.key(0)
SPACE = {"a": (0, None), "b": (-1e14, 1e14), "fixed": (2, 2), "n": jaxeda.Integer(-20, 20)}
X0 = {"a": 1.5, "b": 0.5, "fixed": 2.0, "n": 2}


def cost(p):
    """Its least feasible value is 1, at a = 1, b = 1 and n = 3."""
    return p["a"] ** 2 + (p["b"] - 1) ** 2 + (p["n"] - 3) ** 2


def violation(p):
    return 1 - p["a"]


def finish(opt, state, fun, violation=None, seen=None):
    while not opt.done(state):
        batch, state = opt.ask(state)
        x = jax.tree.map(lambda leaf, size=int(batch.size): np.asarray(leaf)[:size], batch.x)
        if seen is not None:
            seen.append(x)
        state = opt.tell(state, fun(x), violation=violation and violation(x))
    return state


# The others are variants of these, or, like `auto` and CMA-ES, are tried through `minimize`.
FAMILIES = ("eda-r1m-pr", "acseda", "mls-eda", "e3-eda", "ide-eda", "emna", "lm-ma-es", "pgpe")


def small(name):
    return jaxeda.optimizer(name, SPACE, budget=2000, population_size=40)


@pytest.mark.parametrize("name", FAMILIES)
def test_every_optimiser_gets_every_layer(name):
    opt, seen = small(name), []
    state = finish(opt, opt.init(KEY, X0, radius=1.5), cost, violation, seen)
    points = {key: np.concatenate([batch[key] for batch in seen]) for key in SPACE}
    assert {key: column[0] for key, column in points.items()} == X0
    # PGPE's first batch is 20 mirrored pairs, whose standard deviation is about the radius.
    assert np.abs(seen[0]["b"] - 0.5).mean() < (2.2 if name == "pgpe" else 1.5)
    assert points["a"].min() >= 0 and set(points["fixed"]) == {2}
    assert points["n"].dtype == state.best_x["n"].dtype == np.int32 and len(set(points["n"][-800:])) > 1
    assert state.best_f == pytest.approx(cost(points)[violation(points) <= 0].min())
    assert state.best_violation == 0 and state.best_x["n"] == 3 and 1 <= state.best_f < 2
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(state))

    state = finish(opt, opt.init(KEY, X0, radius=1.5), cost, lambda p: 1 + (p["b"] - 1.5) ** 2)
    assert 1 <= state.best_violation < 1.01 and state.best_f == pytest.approx(
        float(cost(state.best_x)), rel=1e-5
    )


@pytest.mark.parametrize("name", FAMILIES)
def test_every_optimiser_leaves_a_start_that_has_no_value(name):
    opt = small(name)
    state = finish(
        opt, opt.init(KEY, X0, radius=1.5), lambda p: np.where(p["b"] < 0.75, np.nan, cost(p)), violation
    )
    assert state.best_violation == 0 and state.best_x["n"] == 3 and 1 <= state.best_f < 2


@pytest.mark.parametrize("name", [*FAMILIES, "auto", "rde26"])
def test_under_a_violation_the_functions_unit_and_its_infeasible_values_do_not_matter(name):
    opt = small(name) if name != "auto" else jaxeda.Auto(SPACE, budget=300)

    def points(power, elsewhere):
        def values(p):
            return np.where(violation(p) > 0, elsewhere, np.ldexp(cost(p), power))

        finish(opt, opt.init(KEY, X0, radius=1.5), values, violation, seen := [])
        return np.concatenate([batch["a"] for batch in seen])

    plain = points(0, 0)
    np.testing.assert_array_equal(points(80, 1e-30), plain)
    np.testing.assert_array_equal(points(-70, 1e30), plain)


def test_only_a_feasible_minus_infinity_ends_a_run():
    opt = small("emna")
    asked, values = (
        opt.ask(opt.init(KEY, X0, radius=1.5))[1],
        np.where(np.arange(opt.capacity) == 3, -np.inf, 0),
    )
    assert opt.done(opt.tell(asked, values, violation=np.zeros(opt.capacity)))
    assert not opt.done(opt.tell(asked, values, violation=np.ones(opt.capacity)))
    with pytest.raises(jaxeda.InputError, match="violation of shape"):
        opt.tell(asked, values, violation=np.zeros((opt.capacity, 2)))


def test_step_takes_violations_in_a_scan_under_vmap():
    opt = small("emna")

    def one(radius):
        def step(state, _):
            return opt.step(state, lambda p: (cost(p), violation(p)), violation=True), None

        return jax.lax.scan(step, opt.init(KEY, X0, radius), length=30)[0]

    states = jax.jit(jax.vmap(one))(jnp.array([1.0, 2.0]))
    assert (states.best_violation == 0).all() and (states.best_x["n"] == 3).all()
    assert ((states.best_f >= 1) & (states.best_f < 2)).all()


@pytest.mark.parametrize("placement", ["threads", "vmap"])
def test_run_with_a_start_constraints_and_noise(placement):
    def noisy(p, key):
        return cost(p) + 0.1 * jax.random.normal(key)

    problem = jaxeda.Problem(noisy, SPACE, 1, x0=X0, radius=1.5, constraints=violation, noisy=True)
    # With its usual population, EMNA stops short in some runs.
    opt = jaxeda.EMNA(problem.bounds, budget=3000, population_size=300, selection_ratio=0.15)
    runs = jaxeda.run(opt, problem, seeds=2, placement=placement)
    assert (runs.evaluations == 3000).all() and not runs.violation.any() and (runs.best_x["n"] == 3).all()
    # The luckiest value would be three deviations low.
    np.testing.assert_allclose(runs.best_f, cost(runs.best_x), atol=0.05)
    assert (runs.best_x["a"] >= 1).all() and (cost(runs.best_x) < 1.2).all()


def test_run_ends_at_minus_infinity():
    problem = jaxeda.Problem(lambda x: jnp.where(x[0] > 0.9, -jnp.inf, -x[0]), [(0, 1)])
    runs = jaxeda.run("emna", problem, seeds=2, budget=3000)
    assert (runs.best_f == -np.inf).all() and (runs.evaluations == 100).all()


def test_a_problem_takes_scipys_constraints():
    constraints = [LinearConstraint([[1, 1]], -np.inf, 1), NonlinearConstraint(lambda x: x[0], 0.5, 0.5)]
    problem = jaxeda.Problem(jnp.sum, [(0, 1)] * 2, constraints=constraints)
    np.testing.assert_allclose(problem.violation(np.array([[0.5, 0.25], [1, 1]])), [0, 1.5], atol=1e-5)


def sphere(x):
    return ((x - 1) ** 2).sum(axis=1)


def test_a_state_goes_on_under_a_larger_budget(tmp_path):
    short = jaxeda.CMAES([(-5, 5)] * 3, budget=145, population_size=10)
    longer = dataclasses.replace(short, budget=5000)
    state = finish(short, short.init(KEY), sphere)
    jaxeda.save(tmp_path / "state", state)
    ended = finish(longer, state, sphere)
    assert ended.evaluations == 5000 and ended.best_f < 1e-8 and longer.capacity > short.capacity
    assert finish(longer, jaxeda.restore(tmp_path / "state", longer), sphere).best_f == ended.best_f

    with pytest.raises(jaxeda.InputError, match=r"opt\.resume\(state\)"):
        jax.eval_shape(longer.ask, state)
    with pytest.raises(jaxeda.InputError, match="budget 5000, not 145"):
        short.ask(ended)
    with pytest.raises(jaxeda.InputError, match="population_size 10, not 12"):
        dataclasses.replace(longer, population_size=12).ask(state)


@pytest.mark.parametrize(
    ("bounds", "options", "x0", "budgets"),
    [
        ([(-5, 5)] * 2, {}, None, (10, 10**5)),
        ([(-5, 5)] * 2, {}, None, (500, 10**5)),
        ([(-5, 5)] * 2, {}, [1, 1], (10**4, 10**6)),
        ([(-5, 5)] * 2, {"noisy": True}, None, (500, 10**5)),
        ([(-5, 5), jaxeda.Integer(0, 9)], {}, None, (500, 10**5)),
    ],
)
def test_autos_state_fits_any_larger_budget(bounds, options, x0, budgets):
    """Shapes alone, so nothing is compiled."""
    short, longer = (jaxeda.Auto(bounds, budget=budget, **options) for budget in budgets)
    state = jax.eval_shape(lambda: longer.resume(short.init(KEY, x0)))
    assert state.points.shape == (longer.capacity, 2) and resumption.fits(longer, state)

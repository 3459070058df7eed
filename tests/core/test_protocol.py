"""The parts of the protocol that do not depend on the algorithm: settings, `step`, and bad input."""

import dataclasses
import subprocess
import sys

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxeda
from jaxeda import InputError

BOUNDS = [(-5, 5)] * 3
OPT = jaxeda.EMNA(BOUNDS, budget=250, population_size=100)
KEY = jax.random.key(0)


def sphere(x):
    return (x**2).sum(axis=-1)


def test_importing_and_running_change_no_jax_setting(jax_at_its_defaults):
    script = """
import os, jax
before = dict(jax.config.values), dict(os.environ)
import jaxeda
[getattr(jaxeda, name) for name in jaxeda.__all__]
assert (dict(jax.config.values), dict(os.environ)) == before
jax.config.update("jax_num_cpu_devices", 2)  # refused once JAX has started a backend
before = dict(jax.config.values)
runs = jaxeda.run("emna", jaxeda.Problem(jax.numpy.sum, [(0, 1)]), seeds=1, budget=10)
assert dict(jax.config.values) == before and runs.best_f.dtype == "float64"
assert jax.numpy.ones(1).dtype == "float32"
"""
    subprocess.run([sys.executable, "-c", script], check=True, env=jax_at_its_defaults)


def test_x0_is_the_first_point():
    batch, _ = OPT.ask(OPT.init(KEY, x0=[1, 2, 3]))
    np.testing.assert_array_equal(batch.x[0], [1, 2, 3])
    np.testing.assert_array_equal(batch.x[1:], OPT.ask(OPT.init(KEY))[0].x[1:])


def test_step_traces_a_function_once_and_stands_still_when_the_budget_is_spent():
    @chex.assert_max_traces(n=1)
    def shifted(x, centre):
        return sphere(x - centre)

    states = [OPT.init(KEY)]
    for centre in range(4):
        states.append(dataclasses.replace(OPT).step(states[-1], shifted, float(centre)))
    assert [int(state.evaluations) for state in states] == [0, 100, 200, 250, 250]
    chex.assert_trees_all_equal(states[-1], states[-2])


def test_step_evaluates_little_padding():
    rows = []

    def counted(x):
        jax.debug.callback(lambda x: rows.append(len(x)), x)
        return sphere(x)

    opt = jaxeda.LSHADE(BOUNDS, budget=6000, population_size=300)
    state, generations = opt.init(KEY), 0
    while not opt.done(state):
        state, generations = opt.step(state, counted), generations + 1
    jax.effects_barrier()
    assert 6000 <= sum(rows) < 6000 + 16 * generations < 300 * generations / 3


def test_a_noisy_objective_gets_the_same_fresh_keys_from_step_as_by_hand():
    def noise(x, keys):
        return jax.vmap(jax.random.uniform)(keys)

    stepped = by_hand = OPT.init(KEY)
    values = []
    for _ in range(2):
        stepped = OPT.step(stepped, noise, noisy=True)
        batch, by_hand = OPT.ask(by_hand)
        values.extend(np.asarray(noise(batch.x, OPT.noise_keys(by_hand))))
        by_hand = OPT.tell(by_hand, values[-100:])
    assert len(set(values)) == 200
    assert stepped.best_f == by_hand.best_f == min(values)


def test_a_real_setting_can_be_vmapped():
    def second_population(ratio):
        opt = jaxeda.EMNA(BOUNDS, budget=250, population_size=100, selection_ratio=ratio)
        batch, state = opt.ask(opt.init(KEY))
        return opt.ask(opt.tell(state, sphere(batch.x)))[0].x

    together = jax.jit(jax.vmap(second_population))(jnp.array([0.1, 0.8]))
    np.testing.assert_allclose(together, [second_population(0.1), second_population(0.8)], atol=1e-4)
    assert together[0].std() < together[1].std()


def test_an_optimiser_is_immutable():
    with pytest.raises(dataclasses.FrozenInstanceError):
        OPT.budget = 1


def asked():
    return OPT.ask(OPT.init(KEY))[1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jaxeda.optimizer("acsda", BOUNDS, budget=9), "Did you mean 'acseda'"),
        (lambda: jaxeda.optimizer("emna", BOUNDS, budget=9, populaton_size=9), "mean 'population_size'"),
        (lambda: jaxeda.EMNA([(1, 0)], budget=9), "reversed"),
        (lambda: jaxeda.EMNA([(0, np.nan)], budget=9), "NaN"),
        *[
            (lambda budget=budget: jaxeda.EMNA(BOUNDS, budget=budget), "budget must be")
            for budget in (0, -1, 2.5, True, "9", None, np.nan, np.inf, 2**31, 10**400)
        ],
        (lambda: jaxeda.EMNA(BOUNDS, budget=9, population_size=3), "at least 4"),
        (lambda: jaxeda.EMNA(BOUNDS, budget=9, population_size=10**9), "limit"),
        (lambda: jaxeda.EMNA(BOUNDS, budget=9, repair="wrap"), "reflect, clip, resample, midpoint"),
        (lambda: jaxeda.EMNA(BOUNDS, budget=9, selection_ratio=1.5), "selection_ratio"),
        (lambda: jaxeda.EMNA(BOUNDS, budget=9, selection_ratio=[0.1, 0.2]), "jax.vmap"),
        (lambda: jaxeda.MLSEDA(BOUNDS, budget=9, des="no"), "True or False"),
        (lambda: jaxeda.LSHADE(BOUNDS, budget=9, final_population_size=999), "at most population_size"),
        (lambda: OPT.init(0), "JAX key"),
        (lambda: OPT.init(KEY, x0=[9, 0, 0]), "outside the bounds"),
        (lambda: OPT.tell(OPT.init(KEY), np.zeros(100)), "no batch is waiting"),
        (lambda: OPT.tell(asked(), np.zeros(99)), r"shape \(100,\)"),
        (lambda: OPT.tell(asked(), ["1"] * 100), "real numbers"),
        (lambda: OPT.step(OPT.init(KEY), jnp.sum), "batched function"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()

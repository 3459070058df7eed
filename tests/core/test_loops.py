"""Loops as people write them: new functions in every round, the wrong state, and a mesh of devices."""

import dataclasses
import functools
import os
import subprocess
import sys
from pathlib import Path

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxeda
from jaxeda._jax.compiling import compilations

OPT = jaxeda.optimizer("pgpe", [(-5, 5)] * 3, budget=80, population_size=8)


def distance(x, centre=0.0):
    return jnp.sum((x - centre) ** 2, axis=-1)


@dataclasses.dataclass
class Unhashable:
    centre: float

    def __call__(self, x):
        return distance(x, self.centre)


def at(x, centre):
    return distance(x, centre)


MOVED = Unhashable(0.0)


@pytest.mark.parametrize(
    "make",
    [
        lambda c: jax.vmap(lambda x: distance(x, c)),
        lambda c: functools.partial(distance, centre=np.full(3, c)),
        lambda c: jax.tree_util.Partial(at, centre=jnp.float32(c)),
        lambda c: setattr(MOVED, "centre", c) or MOVED,
    ],
)
def test_a_function_made_in_the_loop_is_never_stale_and_stops_compiling(make):
    state = expected = OPT.init(jax.random.key(0))
    for i, centre in enumerate([2.0, -3.0, 4.0, 1.0, 2.0]):
        expected = OPT.step(expected, at, centre)
        with compilations() as made:
            state = OPT.step(state, make(centre))
        assert i < 2 or not made
        chex.assert_trees_all_close(state, expected, rtol=1e-4)


@pytest.mark.parametrize("name", ["eda-r1m-pr", "l-shade"])
def test_an_uncompiled_step_is_the_same_generation(name):
    def loss(x, keys, scale):
        return scale * distance(x) + jax.vmap(jax.random.normal)(keys), x[:, 0] - 1

    opt = jaxeda.optimizer(name, [(-5, 5)] * 3, budget=100, population_size=20)
    step = functools.partial(opt.step, noisy=True, violation=True)
    state = step(opt.init(jax.random.key(0)), loss, 2.0)
    for _ in range(10):
        expected, state = (
            step(jax.tree.map(jnp.copy, state), loss, 2.0),
            step(state, functools.partial(loss), 2.0),
        )
        assert state.evaluations == expected.evaluations
        chex.assert_trees_all_close(opt.mean(state), opt.mean(expected), atol=1e-3)
        chex.assert_trees_all_close(state.best_f, expected.best_f, atol=1e-3)
    assert state.evaluations == 100


def test_functions_that_come_again_are_compiled_once_and_arguments_need_not_be_arrays():
    functions = [lambda x, kind, c, sign=sign: distance(x, sign * c) * len(kind) for sign in (1, -1)]
    state = OPT.init(jax.random.key(0))
    for i in range(8):
        with compilations() as made:
            state = OPT.step(state, functions[i % 2], "text", float(i))
        assert any("step" in name for name in made) == (i in (0, 3))


def test_a_new_function_may_close_over_a_tracer():
    state, centres = OPT.step(OPT.init(jax.random.key(0)), at, 9.0), jnp.array([0.0, 1.0])
    found = jax.vmap(lambda c: OPT.step(state, lambda x: distance(x, c)).best_f)(centres)
    chex.assert_trees_all_close(found, jnp.stack([OPT.step(state, at, c).best_f for c in (0.0, 1.0)]))


def test_a_function_that_must_compile_every_time_is_not_silent():
    state = OPT.step(OPT.init(jax.random.key(0)), at, 0.0)
    with pytest.warns(RuntimeWarning, match="compiled 6 times in a row"):
        for _ in range(6):
            state = OPT.step(state, lambda x: jax.lax.map(lambda row: distance(row), x))


def test_under_jit_the_state_from_before_ask_learns_as_the_right_one_does():
    def generation(state, stale):
        batch, asked = OPT.ask(state)
        return OPT.tell(state if stale else asked, distance(batch.x))

    start = OPT.init(jax.random.key(0))
    wrong, right = jax.jit(generation, static_argnums=1)(start, True), generation(start, False)
    assert wrong.evaluations == 8
    chex.assert_trees_all_close(wrong, right, rtol=1e-5)


def test_a_jitted_tell_without_a_batch_ends_the_loop_with_an_error():
    tell, start = jax.jit(OPT.tell), OPT.init(jax.random.key(0))
    state = tell(start, jnp.zeros(8))
    assert state.evaluations == 0 and jax.jit(OPT.done)(state)
    with pytest.raises(jaxeda.InputError, match="pass tell the state that ask returned"):
        OPT.done(state)
    assert not OPT.done(tell(OPT.ask(state)[1], jnp.zeros(8)))


def test_rows_are_shared_out_over_virtual_devices():
    """The number of devices is fixed when JAX starts, so this takes a process of its own."""
    script = Path(__file__).with_name("on_a_mesh.py")
    done = subprocess.run(
        [sys.executable, script],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr[-3000:]


def test_a_mesh_must_be_one():
    with pytest.raises(jaxeda.InputError, match="mesh must be"):
        OPT.step(OPT.init(jax.random.key(0)), distance, mesh=jax.devices())

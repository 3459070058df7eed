"""A real GPU against the CPU. Without one these are skipped, unless JAXEDA_TEST_DEVICE names a stand-in."""

import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxeda
from jaxeda.drivers.devices import find_devices


@pytest.fixture(scope="module")
def gpu():
    try:
        return find_devices(os.environ.get("JAXEDA_TEST_DEVICE", "gpu"))[0]
    except jaxeda.InputError:
        pytest.skip("there is no GPU")


def bowl(x):
    return jnp.sum((x - 1.25) ** 2, axis=-1)


@pytest.mark.parametrize("name", jaxeda.ALGORITHMS)
def test_run(gpu, name):
    problem = jaxeda.cec2014(9, 10)
    there = jaxeda.run(name, problem, 5, 5000, device=gpu, placement="vmap")
    here = jaxeda.run(name, problem, 5, 5000, device="cpu")
    np.testing.assert_array_equal(there.evaluations, 5000)
    # Later on, rounding may have reordered a near tie.
    np.testing.assert_allclose(there.checkpoint_errors[:, :4], here.checkpoint_errors[:, :4], rtol=1e-4)
    with jax.enable_x64(True), jax.default_device("cpu"):
        np.testing.assert_allclose(there.best_f, problem(there.best_x), rtol=1e-9)


@pytest.mark.parametrize("name", ["eda-r1m-pr", "ide-eda", "cma-es"])
def test_step_in_a_scan(gpu, name):
    opt = jaxeda.optimizer(name, [(-5, 5)] * 3, budget=500, population_size=20)

    @jax.jit
    def best(key):
        return jax.lax.fori_loop(0, 5, lambda _, state: opt.step(state, bowl), opt.init(key)).best_x

    there, here = (best(jax.device_put(jax.random.key(0), device)) for device in (gpu, jax.devices("cpu")[0]))
    assert there.devices() == {gpu}
    np.testing.assert_allclose(there, here, atol=1e-3)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_minimize(gpu, dtype):
    result = jaxeda.minimize(bowl, [(-5, 5)] * 3, method="cma-es", budget=2000, device=gpu, dtype=dtype)
    np.testing.assert_allclose(result.x, 1.25, atol=1e-3)

"""Where things run on machines that are not here, and under a user's own JAX settings."""

import dataclasses

import jax
import jax.numpy as jnp
import loky
import numpy as np
import optax
import pytest

import jaxeda
from jaxeda._jax import compat
from jaxeda._jax.xla import tiled
from jaxeda.drivers import devices

CPU = jax.local_devices(backend="cpu")[0]
BOUNDS = [(-5, 5)] * 2


@dataclasses.dataclass(frozen=True)
class Absent:
    """A device that fails whatever is put on it."""

    platform: str
    id: int = 0


def pretend(monkeypatch, platform):
    monkeypatch.setattr(jax, "default_backend", lambda: platform)
    monkeypatch.setattr(
        jax, "local_devices", lambda backend=None: [CPU if backend == "cpu" else Absent(platform)]
    )


def bowl(x):
    return np.sum((x - 1) ** 2)


def test_the_form_follows_the_default_device(monkeypatch):
    pretend(monkeypatch, "gpu")
    assert not tiled()
    for device in (CPU, "cpu"):
        with jax.default_device(device):
            assert tiled()


def test_a_python_objective_leaves_the_gpu_alone_unless_it_is_named(monkeypatch):
    pretend(monkeypatch, "gpu")
    assert jaxeda.minimize(bowl, BOUNDS, method="emna", budget=400).nfev == 400
    with pytest.raises((TypeError, ValueError), match="Absent"):
        jaxeda.minimize(bowl, BOUNDS, method="emna", budget=400, device="gpu")
    compiled = jaxeda.minimize(lambda x: jnp.sum(x**2), BOUNDS, method="emna", budget=400, device="cpu")
    assert compiled.compiled and compiled.nfev == 400


def test_minimize_refuses_a_device_that_is_not_there():
    with pytest.raises(jaxeda.InputError, match="no device 'abacus'"):
        jaxeda.minimize(bowl, BOUNDS, device="abacus")


@pytest.mark.parametrize("platform", ["tpu", "METAL"])
def test_a_device_without_float64_is_passed_over_or_refused(monkeypatch, platform):
    pretend(monkeypatch, platform)
    assert devices.find_devices(None) == [CPU]
    assert devices.find_devices(None, "float32") == [Absent(platform)]
    with pytest.raises(jaxeda.InputError, match="has no float64"):
        devices.find_devices(platform)


def without_cpu(monkeypatch, default):
    """As under JAX_PLATFORMS=cuda."""

    def local_devices(backend=None):
        if backend is not None:
            raise RuntimeError(f"Unknown backend {backend}")
        return [default]

    monkeypatch.setattr(jax, "local_devices", local_devices)
    monkeypatch.setattr(jax, "devices", local_devices)


def test_nothing_needs_a_cpu_back_end(monkeypatch):
    without_cpu(monkeypatch, CPU)
    monkeypatch.setattr(compat, "_accepted", compat._accepted.__wrapped__)
    assert compat.jit_keywords("gpu") == {"compiler_options": compat.GPU_OPTIONS}
    assert compat._takes.__wrapped__(compat.OWN_KERNEL)
    assert jaxeda.minimize(bowl, BOUNDS, method="emna", budget=400).nfev == 400
    assert (jaxeda.run("emna", jaxeda.Problem(squares, BOUNDS), 2, 400, placement="vmap").error < 1).all()
    with pytest.raises(jaxeda.InputError, match="no device 'cpu'"):
        devices.find_devices("cpu")


def test_without_a_cpu_or_float64_the_way_out_is_named(monkeypatch):
    without_cpu(monkeypatch, Absent("tpu"))
    assert devices.host_device("float32") == Absent("tpu")
    with pytest.raises(jaxeda.InputError, match=r'has no float64.*"float32"'):
        devices.host_device()


def test_cores_are_counted_within_the_quota(monkeypatch):
    monkeypatch.setattr(loky.backend.context, "_cpu_count_cgroup", lambda _: 1)
    assert devices.usable_cores() == 1


@pytest.fixture
def strict():
    """Set for the process, as users do, so that the drivers' threads see it too."""
    flags = {
        "jax_numpy_rank_promotion": ("raise", "allow"),
        "jax_numpy_dtype_promotion": ("strict", "standard"),
    }
    for name, (value, _) in flags.items():
        jax.config.update(name, value)
    yield
    for name, (_, value) in flags.items():
        jax.config.update(name, value)


def squares(x):
    return jnp.sum(x**2, axis=-1)


def test_the_drivers_work_under_strict_promotion(strict):
    assert jaxeda.minimize(bowl, BOUNDS, method="emna", budget=400).fun < 1
    assert jaxeda.minimize(squares, BOUNDS, method="emna", budget=400, x0=[1, 1]).compiled
    for placement in ("threads", "vmap"):
        runs = jaxeda.run("emna", jaxeda.Problem(squares, BOUNDS), 2, 400, placement=placement)
        assert (runs.error < 1).all()
    assert jaxeda.polish(squares, BOUNDS, np.ones(2), optax.sgd(0.25), steps=20).fun < 1e-6
    problem = jaxeda.cec2014(23, 2)
    assert jax.jit(jax.vmap(jax.grad(problem)))(np.ones((3, 2), np.float32)).shape == (3, 2)


@pytest.mark.parametrize("name", ["ide-eda", "auto"])
def test_the_protocol_traces_under_strict_promotion(strict, name):
    def everything(key, width):
        opt = jaxeda.optimizer(name, jaxeda.Box(-width, width, like=jnp.zeros(2)), budget=900)
        batch, state = opt.ask(opt.init(key, jnp.zeros(2, jnp.int32)))
        keys, state = opt.noise_keys(state), opt.tell(state, squares(batch.x))
        return keys, opt.done(opt.step(state, squares))

    keys = jax.random.split(jax.random.key(0), 3)
    assert jax.eval_shape(jax.vmap(everything), keys, jnp.ones(3))[1].shape == (3,)


def test_checkpoints_work_and_the_users_function_keeps_strict_promotion(strict, tmp_path):
    opt = jaxeda.EMNA(BOUNDS, budget=400)
    jaxeda.save(tmp_path / "state", opt.init(jax.random.key(0)))
    state = jaxeda.restore(tmp_path / "state", opt)
    with pytest.raises(ValueError, match="rank_promotion"):
        opt.step(state, lambda x: squares(x - jnp.ones(2)))

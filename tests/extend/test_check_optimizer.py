"""Each check must be able to fail. A traced setting chooses the fault, so that one class compiles once."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxeda
from jaxeda.extend import Optimizer, Proposal, ProtocolError, Stage, check_optimizer, checks, properties, real
from jaxeda.extend.harness import CheckFailed, Harness

FAULTS = ["none", "padding", "stuck", "values", "width", "empty", "oversize", "own key", "diagnostic", "asks"]
SMALL = {"dim": 2, "budget": 150, "dtypes": "float64"}


class Walker(Optimizer):
    """Samples six of its eight rows around the mean of the best point and the last batch."""

    fault: float = real(0.0)

    @classmethod
    def default_population(cls, dim):
        return 8

    @property
    def stages(self):
        return [Stage(self.sample, lambda _, batch, context: self.start(batch, context))]

    @property
    def most_asks(self):
        return 3 if self.has("asks") else None

    def has(self, name):
        return self.fault == FAULTS.index(name)

    def start(self, batch, context):
        used = (batch.live | self.has("padding"))[:, None]
        mean = (context.best_x + jnp.where(used, batch.x, 0).sum(axis=0) / jnp.maximum(used.sum(), 1)) / 2
        mean += jnp.where(self.has("values"), 0 * batch.f[0], 0)
        return mean + jnp.where(self.has("width"), 0 / (context.upper - context.lower), 0)

    def sample(self, mean, context):
        def draw(draws):
            own = jax.random.normal(jax.random.key(0), (draws.height, self.dim), mean.dtype)
            step = jnp.where(self.has("own key"), own, draws.normal("step", self.dim))
            return jnp.where(self.has("stuck"), context.best_x, mean + 0.3 * step)

        return Proposal(jnp.where(self.has("empty"), 0, jnp.where(self.has("oversize"), 9, 6)), draw)

    def centre(self, mean, context):
        return mean

    def adapted_values(self, mean, context):
        return {"spread": jnp.where(self.has("diagnostic"), jnp.nan, 0.3), "population_size": 6}


def failures(algorithm, options=None, **how):
    with pytest.raises(ProtocolError) as caught:
        check_optimizer(algorithm, options, **SMALL | how)
    assert all(f"- {name}: {text}" in str(caught.value) for name, text in caught.value.failures.items())
    return caught.value


def test_a_sound_optimiser_passes_every_check():
    assert check_optimizer(Walker, **SMALL | {"skip": ["step", "many_seeds"]}) == list(checks.CHECKS)[:-2]


@pytest.mark.parametrize(
    ("fault", "check", "words"),
    [
        ("padding", "padding", "rows past"),
        ("stuck", "progress", "never beats"),
        ("values", "hostile_values", "state.model holds NaN when the values are half NaN"),
        ("width", "fixed_coordinate", "bounds are equal"),
        ("empty", "ask_and_tell", "proposes no points"),
        ("oversize", "rows", "proposes 9 points, but its capacity is 8"),
        ("own key", "rows", "which rows are drawn with it"),
        ("diagnostic", "diagnostics", "['spread', 'std'] are NaN"),
        ("asks", "budget", "max_asks is 3"),
    ],
)
def test_a_fault_fails_its_own_check_and_no_other(fault, check, words):
    found = failures(Walker, {"fault": FAULTS.index(fault)}, skip=["step", "many_seeds"]).failures
    assert list(found) == [check] and words in found[check]


SEEDS = itertools.count()


def compiles_again(opt, state):
    jax.jit(lambda: 0)()
    return Optimizer.done(opt, state)


@pytest.mark.parametrize(
    ("check", "method", "replacement"),
    [
        ("purity", "init", lambda opt, key: Optimizer.init(opt, jax.random.key(next(SEEDS)))),
        ("types", "init", lambda opt, key: Optimizer.init(opt, key)._replace(best_violation=np.float32(0))),
        ("compiling", "__eq__", lambda opt, other: opt is other),
        ("compiling", "done", compiles_again),
    ],
)
@pytest.mark.filterwarnings("ignore:overflow encountered in cast")
def test_a_replaced_method_of_the_protocol_is_caught(check, method, replacement, monkeypatch):
    monkeypatch.setattr(Walker, method, replacement, raising=False)
    assert list(failures(Walker, only=check).failures) == [check]


@pytest.mark.parametrize("check", ["checkpoint", "step", "many_seeds"])
def test_the_other_ways_to_run_are_compared_with_the_loop(check):
    with jax.enable_x64(True):
        harness = Harness(Walker, {}, 2, "float64", 150)
        checks.CHECKS[check](harness)
        states = harness.plain.states
        moved = [state._replace(best_x=state.best_x + 1) for state in states]
        harness.plain = harness.plain._replace(
            states=[*moved[:-1], moved[0]], values=harness.plain.values + 1
        )
        with pytest.raises(CheckFailed, match=r"differ|elsewhere"):
            getattr(properties, check)(harness)


def test_the_users_own_exception_is_the_cause():
    class Branching(Walker):
        def start(self, batch, context):
            return context.best_x if self.fault else -context.best_x

    error = failures(Branching)
    assert list(error.failures) == ["ask_and_tell"]
    assert isinstance(error.__cause__, jax.errors.TracerBoolConversionError)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"algorithm": Walker([(0, 1)], budget=9)}, "takes the class Walker"),
        ({"algorithm": dict}, "unknown algorithm"),
        ({"options": {"falt": 1}}, "Did you mean 'fault'"),
        ({"only": ["paddin"]}, "Did you mean 'padding'"),
        ({"only": "rows", "skip": "rows"}, "nothing to check"),
        ({"dtypes": "float16"}, "unknown dtype"),
        ({"dim": 101}, "at most 100"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(jaxeda.InputError, match=message):
        check_optimizer(**{"algorithm": Walker} | arguments)

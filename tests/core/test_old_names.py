"""The imports, names, arguments, flags and hooks of 0.1.0 and 0.2.0."""

import importlib
import inspect
import operator
import pkgutil
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import typer.main

import jaxeda
from jaxeda import _compat
from jaxeda.cli.app import app
from jaxeda.extend import Optimizer, Proposal, Stage, check_optimizer, gaussian

LINES = Path(__file__).with_name("released_names.txt").read_text("utf-8").splitlines()[1:]
RELEASED = {
    "core.algorithm": "Algorithm",
    "core.box": "Box",
    "core.draws": "Draws",
    "core.gaussian": "mean log_weighted_mean covariance cholesky principal_axes Gaussian Axes",
    "core.optimizer": "Optimizer Batch",
    "core.population": "Population round_down round_up rounded linear_size",
    "core.relay": "Relay RelayModel Model",
    "core.settings": "real count choice switch setting",
    "core.stage": "Context Proposal Stage",
    "extend": "Context Draws InputError Optimizer Population Proposal ProtocolError Stage check_optimizer "
    "choice count gaussian linear_size real round_down round_up rounded setting switch",
    "kernels.compat": "missing",
    "problems.pack_data": "__name__",
    "results.folder": "read_folder",
    "algorithms": "CLASSES ALGORITHMS",
    "algorithms.auto": "Auto",
}
MODELS = {
    "acseda": jaxeda.ACSEDA,
    "cma_es": jaxeda.CMAES,
    "e3_eda": jaxeda.E3EDA,
    "eda_r1m_pr": jaxeda.EDAR1MPR,
    "l_shade": jaxeda.LSHADE,
    "mls_eda": jaxeda.MLSEDA,
}


@pytest.mark.parametrize("name", sorted({*RELEASED, *_compat.MOVED}))
def test_a_released_module_has_its_names(name):
    module = importlib.import_module(f"jaxeda.{name}")
    assert [one for one in RELEASED.get(name, "").split() if not hasattr(module, one)] == []
    assert operator.attrgetter(name)(jaxeda) is module


@pytest.mark.parametrize(("name", "cls"), MODELS.items())
def test_model_is_the_class_of_the_algorithms_model(name, cls):
    module = importlib.import_module(f"jaxeda.algorithms.{name}")
    state = jax.eval_shape(cls([(-5, 5)] * 2, budget=900).init, jax.random.key(0))
    assert getattr(module, cls.__name__) is cls and type(state.model) is module.Model


def test_an_old_module_is_an_attribute_without_an_import(monkeypatch):
    monkeypatch.delitem(vars(jaxeda.kernels), "compat", raising=False)
    assert jaxeda.kernels.compat.missing is jaxeda._jax.compat.missing
    assert not hasattr(jaxeda.kernels, "never_there")


def works_as_it_did(line):
    path, parameters = re.fullmatch(r"([\w.]+)(?:\((.*)\))?", line).groups()
    parent, _, name = f"jaxeda.{path}".rpartition(".")
    owner = pkgutil.resolve_name(parent)
    if parameters is None:
        return hasattr(owner, name) or name in getattr(owner, "__annotations__", {})
    positional, _, keywords = (part.split() for part in parameters.partition("*"))
    now = inspect.signature(getattr(owner, name)).parameters
    # An old keyword of the table is translated before the function sees it.
    positional = [one if one in now else _compat.KEYWORDS.get(one) for one in positional]
    in_order = [one for one in now if one != "self" and now[one].kind != now[one].KEYWORD_ONLY]
    return in_order[: len(positional)] == positional and set(keywords) <= set(now)


def test_every_released_name_takes_its_arguments_in_their_order():
    assert [line for line in LINES if line[0] != "$" and not works_as_it_did(line)] == []


def test_every_released_command_takes_its_flags():
    commands = typer.main.get_command(app).commands
    for _, name, *flags in (line.split() for line in LINES if line[0] == "$"):
        assert set(flags) <= {flag for one in commands[name].params for flag in one.opts + one.secondary_opts}


def test_the_functions_keep_their_names_once_their_folders_are_imported():
    for folder in "minimize", "run":
        importlib.import_module(f"jaxeda.drivers.{folder}")
    assert inspect.isfunction(jaxeda.minimize) and inspect.isfunction(jaxeda.run)


class WithEveryHook(Optimizer):
    """As 0.2.0's reference has them. A generation is two asks of the second stage, and none of the first."""

    smallest_population, largest_dim = 5, 3

    @classmethod
    def default_population(cls, dim):
        return 6

    @property
    def capacity(self):
        return 7

    @property
    def most_asks(self):
        return 3

    def first_batch(self, now):
        return Proposal(7, lambda draws: now.lower + (now.upper - now.lower) * draws.uniform("first", 2) / 10)

    def start(self, first, now):
        best = first.best(3)
        covariance = gaussian.covariance(best, 3, centre=gaussian.mean(best, 3), now=now)
        assert now.least_spread is None
        return {"asks": jnp.int32(0), "width": jnp.trace(covariance)}

    @property
    def stages(self):
        def ask(size):
            return lambda model, now: Proposal(size, lambda draws: now.best_x + draws.normal("step", 2))

        return [Stage(ask(size), lambda model, *_: model | {"asks": model["asks"] + 1}) for size in (1, 4)]

    def next_stage(self, stage, model, now):
        return jnp.int32(2)

    def between_generations(self, stage, model):
        return model["asks"] % 2 == 0

    def centre(self, model, now):
        return now.upper - 1

    def adapted_values(self, model, now):
        return {"spread": 0.25, "asks": model["asks"]}


def test_every_released_hook_is_heeded():
    def bowl(x):
        return (x**2).sum(axis=1)

    opt = WithEveryHook([(-5, 5)] * 2, budget=100)
    batch, state = opt.ask(opt.init(jax.random.key(0)))
    assert opt.population_size == 6 and batch.size == 7 and (batch.x <= -4).all()
    state = opt.step(opt.tell(state, bowl(batch.x)), bowl)
    assert state.evaluations == 7 + 4 + 4
    np.testing.assert_array_equal(opt.mean(state), [4, 4])
    assert {name: opt.diagnostics(state)[name] for name in ("spread", "asks")} == {"spread": 0.25, "asks": 2}
    with pytest.raises(AssertionError, match="_asks is 3"):
        check_optimizer(WithEveryHook, dim=2, budget=100, dtypes="float32", only="budget")
    with pytest.raises(jaxeda.InputError, match="the limit is 3"):
        WithEveryHook([(-5, 5)] * 4, budget=100)
    with pytest.raises(jaxeda.InputError, match="at least 5"):
        WithEveryHook([(-5, 5)] * 2, budget=100, population_size=4)

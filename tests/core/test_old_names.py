"""The imports of 0.1.0 and 0.2.0."""

import importlib
import operator

import jax
import pytest

import jaxeda
from jaxeda import _compat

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

"""A deprecation by JAX fails the test that meets it, before the removal reaches a user."""

import warnings

import jax
import pytest

from jaxeda.experiments.study.tasks import Hardware


def deprecated(function, category):
    def warning_first(*args, **kwargs):
        warnings.warn("this will be removed", category, stacklevel=2)
        return function(*args, **kwargs)

    return warning_first


@pytest.mark.parametrize("category", [DeprecationWarning, PendingDeprecationWarning, FutureWarning])
def test_a_deprecated_call_in_our_code_is_an_error(monkeypatch, category):
    monkeypatch.setattr(jax, "local_devices", deprecated(jax.local_devices, category))
    with pytest.raises(category, match="will be removed"):
        Hardware(device="cpu").capacity()


def test_so_is_one_that_jax_blames_on_its_own_frames():
    with pytest.raises(DeprecationWarning, match="will be removed"):
        jax.eval_shape(deprecated(lambda x: x, DeprecationWarning), 1.0)

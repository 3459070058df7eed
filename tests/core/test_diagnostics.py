"""`mean` and `diagnostics`, for our optimisers and a user's own, and their figure."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxeda
from jaxeda.core.stage import Proposal, Stage

BOX = jaxeda.Box(-5, 5, like={"a": jnp.zeros(2), "b": jnp.zeros(())})
OWN = {"e3-eda": "p1", "jso": "memory_f", "acseda": "selection_ratio", "cma-es": "step_size", "auto": "phase"}


class Blur(jaxeda.Optimizer):
    """Samples around a fixed point, and has neither hook."""

    @classmethod
    def default_population(cls, dim):
        return 2000

    def start(self, first, context):
        return jnp.array([1.0, 2.0, 3.0])

    @property
    def stages(self):
        def sample(model, context):
            return Proposal(1500, lambda draws: model + 0.25 * draws.normal("step", 3))

        return [Stage(sample, lambda model, *_: model)]


def history_of(opt, generations):
    state = opt.init(jax.random.key(0))
    history = [opt.diagnostics(state)]
    for _ in range(generations):
        batch, state = opt.ask(state)
        state = opt.tell(
            state, ((np.asarray(opt.bounds.flatten(batch.x)) - 1) ** 2 * [1, 1, 100]).sum(axis=1)
        )
        history.append(opt.diagnostics(state))
    return state, history


@pytest.mark.parametrize("name", jaxeda.ALGORITHMS)
def test_every_optimiser_has_a_mean_in_the_users_structure_and_the_common_entries(name):
    opt = jaxeda.optimizer(name, BOX, budget=1000)
    state = jax.eval_shape(opt.init, jax.random.key(0))
    mean, values = jax.eval_shape(lambda state: (opt.mean(state), opt.diagnostics(state)), state)
    assert (mean["a"].shape, mean["b"].shape) == ((2,), ())
    assert {"evaluations", "best_f", "std", "population_size", OWN.get(name, "std")} <= values.keys()
    assert ("axis_lengths" in values) == ("shade" not in name and name not in ("jso", "l-srtde", "rde26"))


def test_a_users_optimiser_is_described_by_what_it_would_ask_for():
    opt = Blur(BOX, budget=2000)
    state, (before, after) = history_of(opt, 1)
    np.testing.assert_allclose(opt.bounds.flatten(opt.mean(state)), [1, 2, 3], atol=0.03)
    assert (before["population_size"], after["population_size"]) == (2000, 1500)
    np.testing.assert_allclose([before["std"], after["std"]], [10 / 12**0.5, 0.25], rtol=0.05)


def test_the_axes_of_cma_es_are_those_of_its_samples_and_of_the_function():
    opt = jaxeda.optimizer("cma-es", BOX, budget=4000, population_size=200)
    state, history = history_of(opt, 10)
    points = np.asarray(opt.bounds.flatten(opt.ask(state)[0].x), float)
    lengths = history[-1]["axis_lengths"]
    np.testing.assert_allclose(lengths, np.linalg.eigvalsh(np.cov(points.T)) ** 0.5, rtol=0.25)
    np.testing.assert_allclose(opt.bounds.flatten(opt.mean(state)), points.mean(axis=0), atol=lengths[-1] / 3)
    assert 5 < lengths[-1] / lengths[0] < 20

    figure = jaxeda.plot_diagnostics(history)
    panels = {axes.get_title(): axes for axes in figure.axes}
    assert (
        panels.keys() == history[0].keys() - {"evaluations", "std"} and len(panels["axis_lengths"].lines) == 3
    )
    np.testing.assert_allclose(panels["spread"].lines[0].get_xydata()[-1], [2000, history[-1]["std"]])


def test_a_restart_does_not_lose_the_mean():
    opt = jaxeda.optimizer("cma-es", BOX, budget=4000, population_size=200)
    state, _ = history_of(opt, 3)
    progress = state.model.run.progress._replace(record=state.best_f, level=state.best_f + 1)
    behind = state._replace(model=state.model._replace(run=state.model.run._replace(progress=progress)))
    assert opt.mean(behind)["b"] == state.best_x["b"] != opt.mean(state)["b"]


@pytest.mark.parametrize(
    ("history", "message"),
    [
        ([], "takes the dicts"),
        ({"evaluations": np.zeros((2, 5)), "std": np.zeros((2, 5))}, "one run"),
        ({"evaluations": np.zeros(5), "std": np.zeros(4)}, "there are 5 generations"),
    ],
)
def test_a_history_that_cannot_be_drawn_is_refused(history, message):
    with pytest.raises(jaxeda.InputError, match=message):
        jaxeda.plot_diagnostics(history)

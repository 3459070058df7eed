import pickle
import subprocess
import sys

import numpy as np
import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

import jaxeda
from jaxeda.integrations.optuna.history import History
from jaxeda.integrations.optuna.quantiles import share_of, value_at

optuna.logging.set_verbosity(optuna.logging.ERROR)


def objective(trial):
    """The minimum is 0."""
    value = (np.log10(trial.suggest_float("rate", 1e-6, 1, log=True)) + 2) ** 2
    value += (trial.suggest_int("layers", 0, 20, step=2) - 8) ** 2 / 4 + trial.suggest_float("x", -5, 5) ** 2
    if trial.suggest_categorical("kind", ["plain", None]) is None:
        return value + (trial.suggest_float("y", -1, 1) - 0.3) ** 2
    return value + 3


def study_of(budget=200, **more):
    return optuna.create_study(sampler=jaxeda.OptunaSampler(budget=budget, seed=0), **more)


def batches(study):
    return max(trial.system_attrs.get("jaxeda", {}).get("batch", 0) for trial in study.trials)


def test_it_minimises_and_maximises_a_conditional_space():
    least, most = study_of(), study_of(direction="maximize")
    least.optimize(objective, 200)
    most.optimize(lambda trial: -objective(trial), 200)
    chance = [optuna.create_study(sampler=optuna.samplers.RandomSampler(seed)) for seed in range(5)]
    for study in chance:
        study.optimize(objective, 200)
    assert least.best_value < np.median([study.best_value for study in chance]) / 3
    assert [trial.params for trial in least.trials] == [trial.params for trial in most.trials]


def test_a_new_sampler_takes_a_stored_study_up_where_it_was(tmp_path):
    whole = study_of()
    whole.optimize(objective, 40)
    stored = {"storage": f"sqlite:///{tmp_path / 'study.db'}", "study_name": "study", "load_if_exists": True}
    for count in (27, 13):
        study = study_of(**stored)
        study.optimize(objective, count)
        study.sampler = pickle.loads(pickle.dumps(study.sampler))
    assert [trial.params for trial in study.trials] == [trial.params for trial in whole.trials]


def test_pruned_failed_enqueued_and_abandoned_trials_do_not_hold_it_up():
    def troubled(trial):
        value = objective(trial)
        if trial.params["x"] > 2:
            raise ArithmeticError
        trial.report(value, 0)
        if value > 8:
            raise optuna.TrialPruned
        return value

    study = study_of()
    study.optimize(troubled, 30, catch=ArithmeticError)
    objective(study.ask())
    study.enqueue_trial({"x": 4.0})
    study.optimize(troubled, 220, catch=ArithmeticError)
    assert (
        study.best_value < 0.5 and batches(study) >= 15 and len({trial.state for trial in study.trials}) == 4
    )


def test_parallel_trials_get_different_points():
    study = study_of()
    study.optimize(objective, 200, n_jobs=4)
    assert batches(study) >= 8 and len({str(trial.params) for trial in study.trials}) > 190
    many = [study.ask() for _ in range(30)]
    assert len({trial.suggest_float("x", -5, 5) for trial in many}) == 30


def test_pruned_trials_rank_behind_complete_ones_by_how_far_they_got():
    made, state = optuna.trial.create_trial, optuna.trial.TrialState
    trials = [made(value=1), made(value=9)]
    trials += [made(state=state.PRUNED, intermediate_values=steps) for steps in ({3: 0}, {3: 5}, {1: 0}, {})]
    history = History([*trials, made(state=state.FAIL)], 1)
    assert (np.diff([history.value(trial) for trial in history.trials]) > 0).all()


@pytest.mark.parametrize(
    "distribution",
    [
        FloatDistribution(-1e300, 1e300),
        FloatDistribution(1e-8, 3, log=True),
        FloatDistribution(0.1, 0.7, step=0.1),
        IntDistribution(-3, 9, step=3),
        IntDistribution(1, 1000, log=True),
        CategoricalDistribution(["a", None, 2.5]),
    ],
)
def test_every_share_is_a_value_of_the_distribution(distribution):
    for share in np.linspace(0, 1, 41):
        value = value_at(distribution, share)
        assert distribution._contains(distribution.to_internal_repr(value))
        assert value_at(distribution, share_of(distribution, value)) == pytest.approx(value)


def test_bad_input():
    with pytest.raises(jaxeda.InputError, match="one objective"):
        study_of(directions=["minimize"] * 2).optimize(objective, 1)
    for given in ({"budget": 0}, {"seed": -1}, {"method": "tpe"}, {"options": {"popsize": 3}}):
        with pytest.raises(jaxeda.InputError):
            jaxeda.OptunaSampler(**given)


def test_nothing_else_needs_optuna():
    code = (
        "import sys; sys.modules['optuna'] = None; from jaxeda import *; import jaxeda; jaxeda.OptunaSampler"
    )
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert error.endswith('needs Optuna: pip install "jaxeda[optuna]"\n')

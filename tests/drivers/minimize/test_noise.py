import functools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import jaxeda

solve = functools.partial(jaxeda.minimize, bounds=[(-5, 5)] * 3, budget=2000, noisy=True)


def sphere(x):
    return ((x - 1) ** 2).sum()


def noisy_sphere(seed, log=None):
    rng = np.random.default_rng(seed)

    def fun(x):
        value = sphere(x) + rng.normal()
        if log is not None:
            log.append((x, value))
        return value

    return fun


@pytest.mark.parametrize("method", ["auto", "emna"])
def test_the_estimate_is_honest(method):
    results = [solve(noisy_sphere(seed), seed=seed, method=method) for seed in range(12)]
    scores = np.array([(result.fun - sphere(result.x)) / result.fun_stderr for result in results])
    assert abs(scores.mean()) < 1 and 0.4 < scores.std() < 1.8
    assert all(result.fun_stderr < 0.15 for result in results)
    assert np.median([sphere(result.x) for result in results]) < (0.1 if method == "auto" else 1)


@pytest.mark.parametrize("budget", [1, 7, 2000])
def test_it_is_the_mean_of_the_last_values_within_the_budget(budget):
    log = []
    result = solve(noisy_sphere(0, log), budget=budget, method="emna", options={"population_size": 30})
    points, values = zip(*log[-result.samples :], strict=True)
    assert result.nfev == len(log) == budget and result.success
    assert (np.array(points) == result.x).all() and result.fun == pytest.approx(np.mean(values))


def test_a_lucky_value_does_not_reach_a_target():
    missed, reached = (solve(noisy_sphere(0), target=target) for target in (-1, 2))
    assert not missed.success and missed.nfev == 2000
    assert reached.status == 1 and reached.nfev < 2000 and sphere(reached.x) < 2


def test_a_run_that_the_callback_stops_has_an_estimate():
    result = solve(noisy_sphere(0), callback=lambda context: context.nfev > 600)
    assert result.status == 3 and result.nfev < 750 and result.samples >= 10
    assert abs(result.fun - sphere(result.x)) < 4 * result.fun_stderr


def test_the_answer_meets_an_equality():
    plane = LinearConstraint(np.ones(3), 0, 0)
    results = [solve(noisy_sphere(seed), constraints=plane, seed=seed) for seed in range(5)]
    assert all(result.success and abs(result.x.sum()) <= 1e-8 for result in results)
    assert np.median([sphere(result.x) for result in results]) < 3.5  # The least is 3.

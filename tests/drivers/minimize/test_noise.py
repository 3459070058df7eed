import functools
import itertools
import os
import pickle
import random

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import jaxeda
from jaxeda.drivers.minimize import workers
from jaxeda.drivers.minimize.workers import Call, OwnNoise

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


def test_going_on_never_swaps_an_estimate_for_a_poorer_one(tmp_path):
    saved = {"checkpoint": tmp_path / "run", "fun": noisy_sphere(0)}
    first = solve(**saved)
    for more in ({"budget": 2001}, {"budget": 2010}, {"budget": 2200, "time_limit": 0}):
        later = solve(**saved, **more)
        assert later.success and (later.samples, later.fun) == (first.samples, first.fun)
        np.testing.assert_array_equal(later.x, first.x)
    assert solve(**saved, budget=2200).samples > first.samples


def test_an_answer_without_fresh_values_is_no_success(tmp_path):
    def ctrl_c(so_far):
        if so_far.nfev > 200:
            raise KeyboardInterrupt

    solve(noisy_sphere(0), checkpoint=tmp_path / "run", callback=ctrl_c)
    for _ in range(3):
        result = solve(noisy_sphere(0), checkpoint=tmp_path / "run", time_limit=0)
        assert result.samples == 0 and not result.success and "no fresh evaluations" in result.message


class Simulator:
    def __init__(self):
        self.parts = {"old": np.random.RandomState(0), "plain": random.Random(0)}

    def __call__(self, x, rng):
        return self.parts["old"].normal(), self.parts["plain"].random(), rng.normal()


def test_each_copy_in_another_process_has_its_own_noise(monkeypatch):
    noisy = OwnNoise(Call(Simulator(), (np.random.default_rng(0),)))
    copies = [pickle.loads(pickle.dumps(noisy)) for _ in range(2)]
    assert noisy(None) == Simulator()(None, np.random.default_rng(0))
    monkeypatch.setattr(workers.platform, "node", lambda: "another")
    assert len({value for one in copies for _ in range(2) for value in one(None)}) == 12


def test_workers_do_not_repeat_each_others_values(tmp_path):
    rng = np.random.default_rng(0)

    def fun(x):
        with (tmp_path / str(os.getpid())).open("a") as file:
            print(noise := rng.normal(), file=file)
        return x @ x + noise

    result = solve(fun, workers=2)
    assert len({line for file in tmp_path.iterdir() for line in file.read_text().split()}) == result.nfev
    assert "repeat" not in result.message


def test_repeated_values_are_remarked():
    draws = itertools.cycle(np.random.default_rng(0).normal(size=40))
    assert "40 of its 80 values repeat" in solve(lambda x: sphere(x) + next(draws)).message

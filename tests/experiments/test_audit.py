import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from jaxeda.cli import audit as command
from jaxeda.cli.app import main
from jaxeda.drivers.run import threads
from jaxeda.experiments.audit.auditor import Auditor
from jaxeda.experiments.audit.landscapes import FAR, LANDSCAPES, NEAR, Place, placed
from jaxeda.experiments.audit.verdicts import judge
from jaxeda.experiments.study.study import parse_entry

BIASED = Path(__file__).with_name("biased.py")
ERRORS = np.random.default_rng(0).lognormal(size=(4, 20))


def audited(name):
    auditor = Auditor([parse_entry(f"{BIASED}:{name}")], dim=6, budget=3000, seeds=range(14))
    return auditor.audit(auditor.entries[0])


@pytest.mark.parametrize(
    ("name", "translation", "centre"),
    [
        ("Averaging", "passed", "passed"),
        ("RandomSearch", "passed", "passed"),
        ("Averaging,to_origin=1", "flagged", "passed"),
        ("Averaging,to_centre=1", "passed", "flagged"),
    ],
)
def test_each_bias_is_flagged_by_its_own_question_only(name, translation, centre):
    found = audited(name)
    assert (found.translation.verdict, found.centre.verdict) == (translation, centre)
    assert all(f.gain > 1 for f in found.translation.findings + found.centre.findings if f.changed)


def test_an_audit_is_one_program_and_sees_the_unbiased_gain_from_the_middle(monkeypatch):
    programs, compiled = [], threads.compiled
    monkeypatch.setattr(threads, "compiled", lambda *args: programs.append(compiled(*args)) or programs[-1])
    assert audited("RandomSearch").middle_gain > 1
    assert len(programs) == 16 and len(set(map(id, programs))) == 1


@pytest.mark.parametrize("landscape", LANDSCAPES)
def test_the_problems_are_copies_with_the_optimum_where_it_is_said_to_be(landscape):
    steps = np.vstack([np.zeros(3), np.random.default_rng(1).uniform(-50, 50, (20, 3))])
    values = []
    with jax.enable_x64(True):
        for place in (Place(FAR, at_origin=True), Place(FAR), Place(NEAR), Place(0.0)):
            problem = placed(landscape, place, 3, 100)
            lower, upper = problem.bounds.limits()
            optimum = (lower + upper) / 2 + place.offset * np.array([1, -1, 1])
            assert (optimum == 0).all() if place.at_origin else (lower > 0).all()
            values.append(np.asarray(problem(optimum + steps)))
    np.testing.assert_allclose(values, [values[0]] * 4, rtol=1e-9, atol=1e-12)
    assert abs(values[0][0]) < 1e-12 and values[0][1:].min() > 0.1


def test_rounding_and_solved_runs_are_ties():
    suspect, control = ERRORS.copy(), ERRORS * (1 + 1e-9)
    suspect[0], control[0] = 1e-200, 1e-9
    answer = judge(suspect, control)
    assert answer.verdict == "passed"
    assert [(f.tied, f.gain, f.p) for f in answer.findings] == [(20, 1, 1)] * 4
    assert judge(ERRORS * 1e-30, ERRORS * 1e-12).verdict == "inconclusive"


@pytest.mark.parametrize("factor", [1.5, 1 / 1.5])
def test_a_change_has_its_size_and_a_corrected_p(factor):
    factors = factor ** np.linspace(0.5, 1.5, 20)
    control = np.vstack([ERRORS[0] * factors, ERRORS[1:]])
    answer = judge(ERRORS, control)
    assert answer.verdict == "flagged" and [f.changed for f in answer.findings] == [True, False, False, False]
    # All 20 signs agree, and there are 4 tests.
    assert (answer.findings[0].gain, answer.findings[0].p) == pytest.approx((factor, 4 * 2 / 2**20))
    assert judge(ERRORS, control, min_gain=2).verdict == "passed"


def test_noise_is_seldom_flagged():
    pairs = np.random.default_rng(2).lognormal(sigma=3, size=(200, 2, 4, 20))
    assert sum(judge(*pair).verdict == "flagged" for pair in pairs) <= 6  # 2 are expected.


@pytest.fixture
def jaxeda(monkeypatch, capsys):
    monkeypatch.setattr(command, "use_compilation_cache", lambda: None)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["jaxeda", "audit", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return call


def test_the_command_prints_both_verdicts(jaxeda):
    size = ["--dim", "6", "--budget", "3e3", "--seeds", "100-113"]
    code, out, _ = jaxeda(f"[b]pulled={BIASED}:Averaging,to_origin=1", *size)
    assert code == 0 and "D = 6, from 14 seeds of 3,000 evaluations" in out
    row = next(line.split() for line in out.splitlines() if line.startswith("[b]pulled "))
    assert (row[1], row[4]) == ("flagged", "passed") and float(row[2]) > 100 and float(row[3]) < 0.01


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["mls"], "mls-eda"),
        (["mls-eda,invariant=true"], "translation_invariant"),
        (["math:pi"], "not a subclass"),
        (["--dim", "1"], "--dim"),
        (["--dim", "101"], "--dim"),
        (["--seeds", "9"], "number of seeds"),
        (["--budget", "0"], "--budget"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(jaxeda, arguments, cause):
    code, out, err = jaxeda("emna", *arguments)
    assert (code, out) == (1, "") and cause in err

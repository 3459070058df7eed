"""How the scripts behind docs/reproduction.md add to its kept runs."""

import importlib
from pathlib import Path

import pandas as pd
import pytest

from jaxeda.experiments.reproduce.papers import find_experiment
from jaxeda.experiments.study.study import Entry


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module


def runs(seeds, error, algorithm="acseda", functions=("1", "2")):
    place = {"algorithm": algorithm, "suite": "cec2014", "setting": "", "dim": 30, "error": error}
    return pd.DataFrame([place | {"function": f, "seed": seed} for f in functions for seed in seeds])


@pytest.mark.parametrize(
    ("new_seeds", "errors"),
    [
        (range(3), [2, 2, 2]),  # As many from the start replace the kept ones.
        (range(2), [1, 1, 1]),  # Fewer do not, since they may be of other code.
        (range(3, 4), [1, 1, 1, 2]),
        (range(3, 7), [1, 1, 1, 2, 2, 2, 2]),
        (range(2, 4), [1, 1, 2, 2]),
    ],
)
def test_new_runs_replace_the_kept_ones_or_go_on_from_them(script, new_seeds, errors):
    kept = pd.concat([runs(range(3), 1), runs(range(3), 9, "emna")], ignore_index=True)
    merged = script("reference_tables").merged(kept, runs(new_seeds, 2))
    assert list(merged["error"]) == 2 * errors + 6 * [9]
    assert list(merged["seed"]) == 2 * list(range(len(errors))) + 2 * [0, 1, 2]


def test_runs_from_a_later_first_seed_replace_their_like(script):
    merged = script("reference_tables").merged(runs([1000, 1001], 1), runs([1000, 1001], 2))
    assert list(merged["error"]) == [2] * 4
    assert (
        len(script("reference_tables").merged(runs([1000, 1001], 1), runs([1000], 2)).query("error == 1"))
        == 4
    )


def test_a_job_starts_at_the_first_seed_that_some_function_lacks(script):
    module = script("reference_runs")
    job = module.Job(find_experiment("acseda", 30), Entry("acseda", "acseda"), range(30))
    assert job in module.jobs()
    kept = module.runs_in(runs(range(10), 1, functions=[str(f) for f in range(1, 31)]))
    assert job.beyond(set()).study.seeds == tuple(range(30))
    assert job.beyond(kept).study.seeds == tuple(range(10, 30))
    assert job.beyond(kept - {("acseda", "cec2014", "", 30, "17", 4)}).study.seeds == tuple(range(4, 30))
    assert not job.beyond(job.runs()).runs()

"""How the scripts behind docs/reproduction.md add to its kept runs."""

import importlib
from pathlib import Path

import pandas as pd
import pytest

from jaxeda.experiments.reproduce.assessment import Assessment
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


@pytest.fixture(scope="module")
def shipped():
    path = Path(__file__).parents[2] / "docs/reference-runs.csv.gz"
    return pd.read_csv(path, dtype={"setting": str, "function": str}).fillna({"setting": ""})


def test_the_script_makes_every_kept_run(script, shipped):
    """So no run of an earlier reading, or of a seed that was used for fitting, has the default's label."""
    module = script("reference_runs")
    assert not module.runs_in(shipped).difference(*(job.runs() for job in module.jobs()))
    assert shipped.loc[shipped["algorithm"] == "e3-eda", "seed"].min() == 1000


@pytest.mark.parametrize(
    ("suite", "dim", "needed"),
    [("cec2014", 10, 29), ("cec2014", 30, 29), ("cec2014", 50, 29), ("cec2018", 30, 27), ("cec2018", 50, 27)],
)
def test_the_kept_runs_bear_out_e3_edas_default_and_not_eq_16(shipped, suite, dim, needed):
    def not_worse(key):
        experiment = find_experiment("e3-eda", dim, suite, key)
        errors = Assessment(
            experiment, shipped[shipped["algorithm"] == experiment.subject], partial=True
        ).errors
        assert set(errors["runs"]) == {51}
        return errors["verdict"].isin(["agrees", "better"]).sum()

    assert not_worse("comparison") >= needed > not_worse("printed")

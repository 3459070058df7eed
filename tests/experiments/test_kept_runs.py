"""How the scripts behind docs/reproduction.md add to its kept runs."""

import importlib
from pathlib import Path

import pandas as pd
import pytest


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


def test_a_step_starts_at_the_first_seed_that_some_function_lacks(script):
    module = script("reference_runs")
    step = next(
        s for s in module.steps() if s.title == "acseda comparison cec2014 D=30" and len(s.seeds) > 10
    )
    kept = module.runs_in(runs(range(10), 1, functions=[str(f) for f in range(1, 31)]))
    assert step.beyond(set()).study.seeds == tuple(range(30))
    assert step.beyond(kept).study.seeds == tuple(range(10, 30))
    assert step.beyond(kept - {("acseda", "cec2014", "", 30, "17", 4)}).study.seeds == tuple(range(4, 30))
    assert not step.beyond(step.runs()).runs()

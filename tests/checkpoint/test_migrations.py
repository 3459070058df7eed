"""Checkpoints that releases 0.1.0 and 0.2.0 wrote in each phase of `auto`, and of CMA-ES."""

import json
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest

import jaxeda


@pytest.mark.parametrize(
    ("budget", "after", "phase", "kept"),
    [
        (900, 0, "CoordinateSearch", None),
        (900, 25, "Multistart", None),
        (900, 500, "HeadStart", "model.legs[2].gathered.x"),
        (20_000, 900, "E3EDA", "model.legs[0].mean"),
        (20_000, 19_000, "IDEEDA", "model.legs[2].population.x"),
    ],
)
def test_the_phase_that_was_running_goes_on_or_the_one_that_is_due_begins(budget, after, phase, kept):
    file = Path(__file__).with_name("checkpoints-v1") / f"auto-{budget}-after-{after}.ckpt"
    with np.load(file) as members:
        names = json.loads(members["header.json"])["leaves"]
        saved = {name: members[str(i)] for i, name in enumerate(names)}
    opt = jaxeda.Auto([(-5, 5)] * 2, budget=budget)
    state = jaxeda.restore(file, opt)
    assert state.evaluations == saved["evaluations"] and state.best_f == saved["best_f"]
    assert np.array_equal(state.best_x, saved["best_x"])
    stages = [(i, step) for i, one in enumerate(opt.phases) for step in range(1 + len(one.opt.stages))]
    i, step = stages[int(state.stage)]
    assert type(opt.phases[i].opt).__name__ == phase and (step > 0) == bool(kept)
    if kept:
        assert np.array_equal(attrgetter(kept.partition("].")[2])(state.model.phases[i]), saved[kept])

"""Time the U-score of a whole competition: 10 algorithms, 29 functions, 25 runs and 1,001 records.

python benchmarks/u_score_scale.py

It gives processor time, for the score alone and for the whole `jaxeda compare` command on a results folder.
"""

import itertools
import os
import subprocess
import sys
import tempfile
import time

import numpy as np

from jaxeda.analysis.u_score import u_score_of
from jaxeda.results.folder import read_folder
from jaxeda.results.folder_writer import FolderWriter, Record, RunBatch, TaskKey
from jaxeda.results.records import even_checkpoints
from jaxeda.results.table import tidy

LABELS, FUNCTIONS = [f"algorithm-{i}" for i in range(10)], [1, *range(3, 31)]
RUNS, DIM, BUDGET = 25, 30, 300_000


def write_runs(path: str) -> None:
    random, points = np.random.default_rng(0), even_checkpoints(10 * DIM, BUDGET)
    cells = itertools.product(LABELS, FUNCTIONS)
    keys = [TaskKey(label, "cec2017", "", str(function), DIM) for label, function in cells]
    with FolderWriter(path) as folder:
        folder.declare([Record(key, {}, BUDGET, {"--record-every": 10 * DIM}) for key in keys])
        for key in keys:
            errors = 10 ** (5 - random.exponential(0.01, (RUNS, len(points))).cumsum(axis=1))
            final, spent, best_x = errors[:, -1], np.full(RUNS, BUDGET), np.zeros((RUNS, DIM))
            folder.add(key, RunBatch(np.arange(RUNS), final, spent, spent, final, best_x, points, errors, {}))


def main() -> None:
    with tempfile.TemporaryDirectory() as path:
        write_runs(path)
        study, start = tidy(read_folder(path, curves=True)), time.process_time()
        u_score_of(study, LABELS)
        print(f"The score: {time.process_time() - start:.2f} s")
        command = [sys.executable, "-c", "from jaxeda.cli.app import main; main()", "compare", path]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        print(f"jaxeda compare: {os.times().children_user + os.times().children_system:.2f} s")


if __name__ == "__main__":
    main()

"""Points, and their values from minionpy 1.9.1's C++ functions, a second implementation of the suites.

The values are stored, because minionpy does not install everywhere. Running this file, with the `benchmarks`
extra, records them again. The points come from `RandomState`, whose numbers NumPy promises never to change.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxeda.problems import SUITES, Problem

STORED = Path(__file__).with_suffix(".npz")
GROUPS = [(suite, dim) for suite in ("cec2014", "cec2017", "cec2022") for dim in SUITES[suite].all_dims]
STEP = 1e-5
SLOPE_FUNCTIONS = [9, 17, 25]
SLOPE_POINT = np.random.RandomState(0).uniform(-100, 100, 10)
FAR_POINTS = np.random.RandomState(0).uniform(5e3, 1e4, (4, 10))


def shifts_of(problem: Problem) -> np.ndarray:
    return np.asarray(problem.evaluate.args[0].shift)


def scattered(problem: Problem, function: int) -> np.ndarray:
    """Random points of the box, and two near each shift vector."""
    random = np.random.RandomState([problem.dim, function])
    near = [s + scale * random.normal(size=problem.dim) for s in shifts_of(problem) for scale in (0.01, 3)]
    return np.vstack([random.uniform(-100, 100, (40, problem.dim)), *near])


def stored(name: str) -> np.ndarray:
    with np.load(STORED) as values:
        return values[name]


def _measured() -> Iterator[tuple[str, np.ndarray]]:
    import minionpy

    def values(suite: str, function: int, points: np.ndarray) -> np.ndarray:
        return np.array(getattr(minionpy, f"{suite.upper()}Functions")(function, points.shape[1])(points))

    for suite, dim in GROUPS:
        functions = [f for f in SUITES[suite].table if dim in SUITES[suite].dims(f)]
        rows = [values(suite, f, scattered(SUITES[suite].problem(f, dim), f)) for f in functions]
        yield f"{suite} D{dim}", np.concatenate(rows)
    for function in SLOPE_FUNCTIONS:
        sides = [values("cec2014", function, SLOPE_POINT + step * np.eye(10)) for step in (STEP, -STEP)]
        yield f"around F{function}", np.array(sides)
    yield "far F24", values("cec2014", 24, FAR_POINTS)


if __name__ == "__main__":
    np.savez_compressed(STORED, **dict(_measured()))

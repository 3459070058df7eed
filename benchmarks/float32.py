"""What float32 costs in accuracy on CEC 2014: python benchmarks/float32.py [--seeds N] [ALGORITHM ...]

Each run's best point is evaluated again in float64, so that both types are judged by the true error.
"""

import argparse

import jax
import numpy as np
from scipy.stats import mannwhitneyu

import jaxeda

DIM = 30


def true_errors(name: str, problem: jaxeda.Problem, seeds: int, dtype: str) -> tuple[np.ndarray, np.ndarray]:
    """The errors in float64, and those that the runs reported."""
    runs = jaxeda.run(name, problem, seeds, stop_at=1e-8, dtype=dtype)
    if dtype == "float64":
        return runs.error, runs.error
    with jax.enable_x64(True):
        errors = (
            np.asarray(in_suite(problem.evaluate_in_suite, runs.best_x.astype(np.float64))) - problem.optimum
        )
    return np.where(errors < 1e-8, 0, errors), runs.error


@jax.jit
def in_suite(function: jax.tree_util.Partial, points: jax.Array) -> jax.Array:
    return function(points, len(points))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("algorithms", nargs="*", default=["eda-r1m-pr", "ide-eda"])
    parser.add_argument("--seeds", type=int, default=10)
    arguments = parser.parse_args()
    print("| Algorithm | Solved in float64 | Solved in float32 | Worse (medians) | Better | Misreport |")
    print("|--" * 6 + "|")
    for name in arguments.algorithms:
        solved, worse, better, misreport = np.zeros(2, int), [], [], 0.0
        for function in range(1, 31):
            problem = jaxeda.cec2014(function, DIM)
            double, _ = true_errors(name, problem, arguments.seeds, "float64")
            single, reported = true_errors(name, problem, arguments.seeds, "float32")
            solved += [np.median(double) == 0, np.median(single) == 0]
            misreport = max(misreport, (np.abs(reported - single) / np.maximum(single, 1)).max())
            # Differences in the fifth digit are rounding of the same optimum, not another result.
            if mannwhitneyu(double, single).pvalue < 0.05 and not np.isclose(
                np.median(double), np.median(single), 1e-4, 0
            ):
                listed = worse if np.median(single) > np.median(double) else better
                listed.append(f"F{function} ({np.median(single):.2g} for {np.median(double):.2g})")
        cells = [
            f"`{name}`",
            *map(str, solved),
            ", ".join(worse) or "none",
            ", ".join(better) or "none",
            f"{misreport:.0e}",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

"""The share of BBOB targets that `auto` and `cma-es` reach, beside pycma and SciPy.

    python benchmarks/quality.py

A run reaches some of the 51 targets from 1e2 to 1e-8 above the optimum. Every method calls the same `ioh`
functions, and only its first `budget` calls count. Instances 1 to 5 were used for tuning.
"""

import argparse
import contextlib
import warnings
from collections.abc import Callable
from pathlib import Path

import ioh
import numpy as np
import pandas as pd
from scipy.optimize import differential_evolution

import jaxeda

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import cma

TARGETS = 10 ** np.linspace(2, -8, 51)
GROUPS = {
    "separable": range(1, 6),
    "moderate": range(6, 10),
    "ill-conditioned": range(10, 15),
    "multimodal": range(15, 20),
    "weakly structured": range(20, 25),
}
Function = Callable[[np.ndarray], float]


class Finished(Exception):
    """The budget is spent, or the last target reached."""


def ours(method: str) -> Callable[[Function, int, int, int], None]:
    def solve(fun: Function, dim: int, budget: int, seed: int) -> None:
        jaxeda.minimize(fun, [(-5, 5)] * dim, method=method, budget=budget, seed=seed, jit=False)

    return solve


def pycma(fun: Function, dim: int, budget: int, seed: int) -> None:
    """IPOP-CMA-ES with the start that is usual on BBOB: uniform in [-4, 4], and a step size of 2."""
    rng = np.random.default_rng(seed)
    options = {"bounds": [-5, 5], "maxfevals": budget, "seed": seed + 1, "verbose": -9}
    cma.fmin2(fun, lambda: rng.uniform(-4, 4, dim), 2, options, restarts=9)


def scipy_de(fun: Function, dim: int, budget: int, seed: int) -> None:
    differential_evolution(fun, [(-5, 5)] * dim, maxiter=budget, tol=0, polish=False, seed=seed)


METHODS = {"auto": ours("auto"), "cma-es": ours("cma-es"), "pycma": pycma, "scipy-de": scipy_de}


def targets_reached(solve: Callable[..., None], function: int, instance: int, dim: int, budget: int) -> float:
    problem = ioh.get_problem(function, instance, dim, ioh.ProblemClass.BBOB)
    optimum, calls, error = problem.optimum.y, 0, np.inf

    def fun(x: np.ndarray) -> float:
        nonlocal calls, error
        if calls == budget or error <= TARGETS[-1]:
            raise Finished
        value = problem(x)
        calls, error = calls + 1, min(error, value - optimum)
        return value

    with contextlib.suppress(Finished):
        solve(fun, dim, budget, 1000 * instance + function)
    return float(np.mean(error <= TARGETS))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--methods", nargs="+", default=list(METHODS), choices=list(METHODS))
    parser.add_argument("--instances", nargs="+", type=int, default=range(11, 21))
    parser.add_argument("--dims", nargs="+", type=int, default=[5, 10, 20])
    parser.add_argument("--out", type=Path, default=Path("benchmarks/out/quality.csv"))
    arguments = parser.parse_args()

    rows = [
        (method, dim, per_dim, group, f, i, targets_reached(METHODS[method], f, i, dim, per_dim * dim))
        for method in arguments.methods
        for dim in arguments.dims
        for per_dim in (100, 1000)
        for group, functions in GROUPS.items()
        for f in functions
        for i in arguments.instances
    ]
    columns = ["method", "dim", "budget / D", "group", "function", "instance", "share"]
    runs = pd.DataFrame(rows, columns=columns)
    arguments.out.parent.mkdir(parents=True, exist_ok=True)
    runs.to_csv(arguments.out, index=False)
    for index in ("dim", "group"):
        table = runs.pivot_table("share", ["budget / D", index], "method", sort=False)
        print((100 * table).round(1), end="\n\n")


if __name__ == "__main__":
    main()

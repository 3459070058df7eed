"""`auto` beside its peers on COCO's suites with whole numbers, with noise, and without bounds.

    python benchmarks/coco.py

Delete a method's files in benchmarks/out/coco to run it anew.
"""

import contextlib
import itertools
import warnings
from collections.abc import Callable
from typing import Any

import cmaes
import numpy as np
from coco_harness import Case, Finished, Method, least_error, main
from scipy.optimize import differential_evolution

import jaxeda

warnings.simplefilter("ignore")  # pycma warns at import, and of each step that it corrects.
import cma  # noqa: E402

Function = Callable[[np.ndarray], float]
RADIUS = 4


def pairs(problem: Any) -> list[tuple[float, float]]:
    return list(zip(problem.lower_bounds, problem.upper_bounds, strict=True))


def integer_mask(problem: Any) -> np.ndarray:
    return np.arange(problem.dimension) < problem.number_of_integer_variables


def pycma_options(case: Case, **more: Any) -> dict[str, Any]:
    return {"maxfevals": case.budget, "seed": case.seed + 1, "verbose": -9, **more}


def starts(problem: Any, case: Case) -> Callable[[], np.ndarray]:
    """Uniform in the middle 80% of the box, as is usual on BBOB."""
    rng, low, high = np.random.default_rng(case.seed), problem.lower_bounds, problem.upper_bounds
    return lambda: low + (high - low) * rng.uniform(0.1, 0.9, case.dim)


def spreads(problem: Any) -> np.ndarray:
    """A fifth of each range."""
    return (problem.upper_bounds - problem.lower_bounds + integer_mask(problem)) / 5


def auto_in_box(fun: Function, problem: Any, case: Case) -> None:
    kinds = {"integrality": integer_mask(problem)} if integer_mask(problem).any() else {}
    jaxeda.minimize(fun, pairs(problem), budget=case.budget, seed=case.seed, jit=False, **kinds)


def pycma_integers(fun: Function, problem: Any, case: Case) -> None:
    options = pycma_options(
        case,
        bounds=[problem.lower_bounds, problem.upper_bounds],
        integer_variables=np.flatnonzero(integer_mask(problem)).tolist(),
        CMA_stds=spreads(problem),
    )
    cma.fmin2(fun, starts(problem, case), 1, options, restarts=9)


def cma_with_margin(fun: Function, problem: Any, case: Case) -> None:
    """With restarts at a doubled population, as the others have."""
    start, size = starts(problem, case), None
    for restart in itertools.count():
        search = cmaes.CMAwM(
            start(),
            1.0,
            np.array(pairs(problem)),
            integer_mask(problem).astype(float),
            seed=case.seed + restart,
            population_size=size,
            cov=np.diag(spreads(problem) ** 2),
        )
        while not (search.generation and search.should_stop()):
            asked = [search.ask() for _ in range(search.population_size)]
            search.tell([(raw, fun(x)) for x, raw in asked])
        size = 2 * search.population_size


def scipy_de(fun: Function, problem: Any, case: Case) -> None:
    settings = {"maxiter": case.budget, "tol": 0, "polish": False, "integrality": integer_mask(problem)}
    for restart in itertools.count():
        differential_evolution(fun, pairs(problem), seed=case.seed + restart, **settings)


def auto_unbounded(fun: Function, problem: Any, case: Case) -> None:
    jaxeda.minimize(fun, x0=np.zeros(case.dim), radius=RADIUS, budget=case.budget, seed=case.seed, jit=False)


def pycma_unbounded(sigma: float) -> Callable[[Function, Any, Case], None]:
    def solve(fun: Function, problem: Any, case: Case) -> None:
        cma.fmin2(fun, np.zeros(case.dim), sigma, pycma_options(case), restarts=9)

    return solve


def true_error(case: Case, x: np.ndarray) -> float:
    """The error of a noisy function without its noise, which COCO does not give out.

    The suite has each function with three noises in a row. The third adds a constant, and in at most a fifth
    of its calls an outlier. So the median of its values is the true one plus that constant.
    """
    sibling = case._replace(function=3 * -(-case.function // 3)).problem()
    constant = 10 if case.function <= 6 else 1000
    return float(np.median([sibling(x) for _ in range(51)])) - constant - 1.01e-8 - sibling._best_value


def by_returned_point(solve: Callable[[Function, Any, Case], np.ndarray]) -> Method:
    def method(case: Case) -> float:
        problem, calls = case.problem(), itertools.count()

        def fun(x: np.ndarray) -> float:
            if next(calls) >= case.budget:
                raise Finished
            return float(problem(x))

        return true_error(case, solve(fun, problem, case))

    return method


def auto_noisy(fun: Function, problem: Any, case: Case) -> np.ndarray:
    return jaxeda.minimize(fun, pairs(problem), budget=case.budget, seed=case.seed, jit=False, noisy=True).x


def pycma_noisy(most_repeats: int) -> Callable[[Function, Any, Case], np.ndarray]:
    """Returns the final mean of the run, among the restarts, whose last generation had the least median."""

    def solve(fun: Function, problem: Any, case: Case) -> np.ndarray:
        ends = {}

        def note(search: Any) -> None:
            ends[search.popsize] = np.median(search.fit.fit), np.array(search.result.xfavorite)

        handler = cma.NoiseHandler(case.dim, maxevals=[1, 1, most_repeats])
        options = pycma_options(case, bounds=[-5, 5])
        with contextlib.suppress(Finished):
            cma.fmin2(
                fun, starts(problem, case), 2, options, restarts=9, noise_handler=handler, callback=note
            )
        return min(ends.values(), key=lambda end: end[0])[1]

    return solve


def judged(judge: Callable[[Any], Method], solvers: dict[str, Any]) -> dict[str, Method]:
    return {name: judge(solve) for name, solve in solvers.items()}


MIXED = {"auto": auto_in_box, "pycma": pycma_integers, "cmawm": cma_with_margin, "scipy-de": scipy_de}
NOISY = {"auto": auto_noisy, "pycma": pycma_noisy(30)}
UNBOUNDED = {"auto": auto_unbounded, "auto-in-box": auto_in_box, "pycma": pycma_unbounded(RADIUS / 2)}
COMPARISONS = {
    "mixint": ("bbob-mixint", judged(least_error, MIXED)),
    "noisy": ("bbob-noisy", judged(by_returned_point, NOISY)),
    "unbounded": ("bbob", judged(least_error, UNBOUNDED)),
}

if __name__ == "__main__":
    main(__doc__, COMPARISONS)

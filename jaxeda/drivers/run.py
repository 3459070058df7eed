"""`run`: many seeds of one optimiser on one problem, in one call."""

import collections
import dataclasses
import itertools
import math
import numbers
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from jaxeda.algorithms import optimizer
from jaxeda.core.optimizer import Optimizer
from jaxeda.core.settings import whole_number
from jaxeda.drivers.devices import find_devices, usable_cores
from jaxeda.drivers.placement import Progress, in_vmap, on_threads
from jaxeda.drivers.program import Job
from jaxeda.errors import InputError, unknown_name
from jaxeda.problems import Problem

MAX_SEEDS = 1_000_000
PLACEMENTS = ("auto", "threads", "vmap")


@dataclasses.dataclass(frozen=True)
class Runs:
    """The results of `run`, as NumPy arrays with one row a seed."""

    seeds: np.ndarray
    error: np.ndarray
    """`best_f` less the optimum, or `best_f` where that is unknown. On a CEC suite, below 1e-8 is 0."""
    best_f: np.ndarray
    best_x: Any
    evaluations: np.ndarray
    solved_at: np.ndarray
    """The evaluation at which the error first fell below 1e-8, or else the budget."""
    checkpoints: np.ndarray
    """The numbers of evaluations that the columns of `checkpoint_errors` stand for, in every seed."""
    checkpoint_errors: np.ndarray
    device: str


def seed_list(seeds: int | Iterable[int]) -> list[int]:
    """The seeds meant by a count or a list."""
    if isinstance(seeds, str) or not isinstance(seeds, Iterable) or getattr(seeds, "ndim", 1) == 0:
        return list(range(whole_number("the number of seeds", seeds, 1, MAX_SEEDS)))
    listed = [whole_number("a seed", seed, 0, 2**32 - 1) for seed in itertools.islice(seeds, MAX_SEEDS + 1)]
    whole_number("the number of seeds", len(listed), 1, MAX_SEEDS)
    seed, times = collections.Counter(listed).most_common(1)[0]
    if times > 1:
        raise InputError(f"seed {seed} is given {times} times, and would repeat the same run")
    return listed


def run(
    algorithm: str | Optimizer | type[Optimizer],
    problem: Problem,
    seeds: int | Iterable[int] = 51,
    budget: int | None = None,
    *,
    stop_at: float | None = None,
    placement: str = "auto",
    device: Any = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Runs:
    """Runs `algorithm` on `problem` once for each seed, in float64.

    Args:
        algorithm: a name from `ALGORITHMS`, an optimiser, or an optimiser's class.
        problem: a CEC problem or a `Problem`.
        seeds: a count n, for seeds 0 to n - 1, or a list. Seed s starts from `jax.random.key(s)`.
        budget: evaluations for each seed. By default the optimiser's, or else the problem's.
        stop_at: ends a seed after the batch in which its error reaches this.
        placement: "threads" runs one seed at a time on each core, and "vmap" runs them side by side on
            each device. "auto" takes threads on a CPU, and vmap elsewhere.
        device: "cpu", "gpu", "gpu:1", a JAX device or a list of them. By default all of the best kind.
        workers: the number of threads. By default one for each core.
        progress: called with the number of seeds that have just finished.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"run takes a problem, such as jaxeda.Problem(fun, bounds); got {problem!r:.80}")
    if placement not in PLACEMENTS:
        raise unknown_name("placement", placement, PLACEMENTS)
    if stop_at is not None and not (isinstance(stop_at, numbers.Real) and math.isfinite(stop_at)):
        raise InputError(f"stop_at must be a finite number, got {stop_at!r}")
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function or None, got {progress!r:.80}")
    workers = usable_cores() if workers is None else whole_number("workers", workers, 1, 4096)
    chosen = np.array(seed_list(seeds), np.uint32)
    opt = _optimizer_for(algorithm, problem, budget)
    devices = find_devices(device)
    checkpoints = problem.checkpoints(opt.budget)
    optimum = problem.optimum or 0.0
    progress = progress or (lambda finished: None)

    threads = placement == "threads" or (placement == "auto" and devices[0].platform == "cpu")
    levels: Any = (np.float64(optimum), np.float64(_stop_level(stop_at, problem)))
    # The suite's form branches on every tile, which an accelerator would wait for.
    in_suite = problem.evaluate_in_suite if threads else None
    job = Job(opt, None if in_suite else problem.evaluate, in_suite, checkpoints.astype(np.int32), *levels)
    with jax.enable_x64(True), jax.default_device(devices[0]):
        if threads:
            record = on_threads(job, chosen, devices[0], workers, progress)
        else:
            record = in_vmap(job, chosen, devices, progress)

    def errors(values: Any) -> np.ndarray:
        error = np.asarray(values) - optimum
        floor = problem.facts.zero_below
        return error if floor is None else np.where(error < floor, 0.0, error)

    return Runs(
        seeds=chosen.astype(np.int64),
        error=errors(record.best_f),
        best_f=np.asarray(record.best_f),
        best_x=opt.bounds.unflatten(record.best_x),
        evaluations=np.asarray(record.evaluations, np.int64),
        solved_at=np.asarray(record.solved_at, np.int64),
        checkpoints=checkpoints,
        checkpoint_errors=errors(record.checkpoint_f),
        device=devices[0].device_kind,
    )


def _stop_level(stop_at: float | None, problem: Problem) -> float:
    if stop_at is None:
        return math.nan
    floor = problem.facts.zero_below
    return stop_at if floor is None or stop_at < 0 else max(stop_at, math.nextafter(floor, 0))


def _optimizer_for(algorithm: Any, problem: Problem, budget: int | None) -> Optimizer:
    if not isinstance(algorithm, Optimizer):
        budget = problem.budget if budget is None else budget
        return optimizer(algorithm, problem.bounds, budget=budget).in_float64()
    if algorithm.dim != problem.dim:
        raise InputError(f"the optimiser has {algorithm.dim} coordinates, but the problem has {problem.dim}")
    if budget is not None:
        algorithm = dataclasses.replace(algorithm, budget=budget)
    return algorithm.in_float64()

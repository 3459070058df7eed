"""CEC 2017's measure of an algorithm's own cost. All three times are processor seconds of compiled JAX."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import pandas as pd
from jax import Array, lax

from jaxeda.algorithms import optimizer
from jaxeda.drivers.devices import host_device
from jaxeda.drivers.run.run import run
from jaxeda.experiments.reproduce.experiment import Complexity
from jaxeda.problems import SUITES

PASSES, EVALUATIONS, FUNCTION, POPULATION = 1_000_000, 200_000, 18, 500


@partial(jax.jit, static_argnames="passes")
def scalar_loop(x: Array, passes: int = PASSES) -> Array:
    """The organisers' yardstick for the machine."""

    def once(_: int, x: Array) -> Array:
        x = (x + x) / 2
        x = jnp.exp(jnp.log(jnp.sqrt(x * x)))
        return x / (x + 2)

    return lax.fori_loop(0, passes, once, x)


@jax.jit
def _evaluations(evaluate: Any, points: Array, moves: Array) -> Array:
    # Each batch is moved, or the compiler would evaluate it only once.
    return lax.map(lambda move: evaluate(points + move, len(points)).min(), moves)


def _seconds(work: Callable[[], Any], repeats: int) -> float:
    jax.block_until_ready(work())  # Compiles.
    start = time.process_time()
    for _ in range(repeats):
        jax.block_until_ready(work())
    return (time.process_time() - start) / repeats


def complexity(experiment: Complexity, data_dir: Any = None) -> pd.DataFrame:
    """A row an algorithm, with T0, T1, T2, `complexity`, which is (T2 - T1) / T0, and the `paper`'s.

    T0 is the time of `scalar_loop`, T1 that of the evaluations of F18 alone, in batches of the population's
    size, and T2 that of a run with as many. Each is a mean over the experiment's runs.
    """
    seconds = partial(_seconds, repeats=experiment.runs)
    problem = SUITES[experiment.suite].problem(FUNCTION, experiment.dim, data_dir=data_dir)
    with jax.enable_x64(True), jax.default_device(host_device()):
        t0 = seconds(lambda: scalar_loop(jnp.asarray(0.55)))
        points = jax.random.uniform(jax.random.key(0), (POPULATION, experiment.dim), minval=-99, maxval=99)
        moves = jnp.linspace(0, 1, EVALUATIONS // POPULATION)
        t1 = seconds(partial(_evaluations, problem.evaluate_in_suite, points, moves))
    t2 = {}
    for name in experiment.labels:
        opt = optimizer(name, problem.bounds, budget=EVALUATIONS, population_size=POPULATION)
        t2[name] = seconds(partial(run, opt, problem, seeds=1, device=host_device(), workers=1))
    table = pd.DataFrame({"T0": t0, "T1": t1, "T2": t2}).rename_axis("algorithm")
    return table.assign(complexity=(table["T2"] - t1) / t0, paper=experiment.printed)

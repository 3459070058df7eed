"""One measurement, in a process of its own: `python measure.py CORES KIND JSON`.

It prints its figures as a line of JSON, and a warm one prints another for each line that it reads.
"""

import json
import os
import resource
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np


def warm(solver: str, dim: int, seeds: int) -> Iterator[dict[str, Any]]:
    """A first call on F9, which compiles, and then one call on request."""
    import jaxeda

    ours = solver in jaxeda.ALGORITHMS
    if ours:
        problem = jaxeda.cec2014(9, dim)

        def solve(chosen: range) -> np.ndarray:
            return jaxeda.run(solver, problem, chosen).error
    else:
        import peers

        solve = getattr(peers, f"prepare_{solver}")(dim)

    def timed(count: int) -> dict[str, Any]:
        start = time.perf_counter()
        errors = solve(range(count))
        return {"seeds": count, "seconds": (time.perf_counter() - start) / count, "error": errors.mean()}

    # On a CPU our program does not depend on the number of seeds, so one seed warms it.
    yield timed(1 if ours and not on_accelerator() else seeds)
    for _ in sys.stdin:
        yield timed(seeds)


def on_accelerator() -> bool:
    import jax

    return jax.default_backend() != "cpu"


def suite(solver: str, dim: int, seeds: int) -> Iterator[dict[str, Any]]:
    """Core-seconds for one seed of all 30 functions, from a cold start."""
    start = time.perf_counter()
    if solver == "minion":
        import peers

        errors = peers.minion_suite(dim, seeds).mean(axis=0)
    else:
        import jaxeda

        errors = [jaxeda.run(solver, jaxeda.cec2014(f, dim), seeds).error.mean() for f in range(1, 31)]
    seconds = (time.perf_counter() - start) * len(os.sched_getaffinity(0)) / seeds
    yield {"seconds": seconds, "error": float(np.median(errors))}


def further_functions(solver: str, dim: int, seeds: int) -> Iterator[dict[str, Any]]:
    """The longest that any function after the first spends tracing, lowering and compiling."""
    import jax

    import jaxeda

    spent = [0.0]

    def listen(event: str, seconds: float, **_: Any) -> None:
        spent[-1] += seconds if event.startswith("/jax/core/compile") else 0

    jax.monitoring.register_event_duration_secs_listener(listen)
    for function in range(1, 31):
        spent.append(0.0)
        jaxeda.run(solver, jaxeda.cec2014(function, dim), seeds, stop_at=1e300)
    yield {"compile": max(spent[2:])}


if __name__ == "__main__":
    cores, kind, arguments = sys.argv[1:]
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(cores)])
    for figures in {"warm": warm, "suite": suite, "further": further_functions}[kind](
        **json.loads(arguments)
    ):
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(json.dumps(figures | {"MiB": peak}), flush=True)

"""What an H100 would have to do for 51 seeds of CEC 2014 F9 at D = 30. It needs the `cuda` extra, but no GPU.

    JAX_PLATFORMS=cpu python benchmarks/accelerator.py [ALGORITHM ...]

Launches, bytes, waits and factorisations are read from the compiled program. Rows, and the rounds of a
loop whose length the compiler cannot know, are counted in a run of the same seeds on the CPU.
"""

import argparse
import dataclasses
import math
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import peers
from gpu_counts import count, h100
from jax.tree_util import Partial

import jaxeda

SEEDS, DIM = 51, 30
ALGORITHMS = ("eda-r1m-pr", "acseda", "mls-eda", "e3-eda", "ide-eda", "cma-es", "auto")
HEADER = ("Program", "Kernel launches", "GB written", "Waits for the host", "Rows evaluated, in budgets")
HEADER += ("Factorisations", "Compiling, times evosax's", "Memory, MiB")


def real_run(name: str, problem: jaxeda.Problem) -> Counter[str]:
    """The `rows` that the function sees for each seed, its `calls`, and the `rounds` of an irregular run."""
    seen: Counter[str] = Counter()

    def note(**counts: int) -> None:
        jax.debug.callback(lambda: seen.update(counts))

    def evaluate(inner: Partial, points: jax.Array) -> jax.Array:
        note(rows=len(points), calls=1)
        return inner(points)

    opt = jaxeda.optimizer(name, problem.bounds, budget=problem.budget)

    class Counted(type(opt)):
        def next_stage(self, *args: Any) -> jax.Array:
            note(rounds=1)
            return super().next_stage(*args)

    watched = jax.tree.map(lambda leaf: leaf, problem)
    watched.evaluate = Partial(evaluate, problem.evaluate)
    if opt.max_asks is not None:
        opt = Counted(**{field.name: getattr(opt, field.name) for field in dataclasses.fields(opt)})
    # With a fixed schedule, the rows are the same for any number of seeds.
    jaxeda.run(opt, watched, 1 if opt.max_asks is None else SEEDS, placement="vmap", device="cpu")
    jax.effects_barrier()
    return seen


def measured(lower: Callable[[], jax.stages.Lowered], seen: Counter[str]) -> dict[str, float]:
    start = time.perf_counter()
    program = lower().compile()
    seconds, memory = time.perf_counter() - start, program.memory_analysis()
    rounds = seen["rounds"] or 1
    held = memory.argument_size_in_bytes + memory.output_size_in_bytes - memory.alias_size_in_bytes
    counts = count(program.as_text(), rounds, math.ceil(seen["calls"] / rounds))
    return Counter(counts, seconds=seconds, memory=held + memory.temp_size_in_bytes, rows=seen["rows"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("algorithms", nargs="*", default=ALGORITHMS)
    names, gpu, problem = parser.parse_args().algorithms, h100(), jaxeda.cec2014(9, DIM)
    seeds = jax.ShapeDtypeStruct(
        (SEEDS,), np.uint32, sharding=jax.NamedSharding(jax.sharding.Mesh([gpu], "gpu"), jax.P())
    )
    jax.jit(jax.numpy.sort).lower(seeds).compile()  # The compiler's own start is nobody's compile time.
    evosax = peers.evosax_program(DIM)
    theirs = measured(lambda: evosax.lower(seeds), Counter(rows=problem.budget // 300 * 300))

    def show(name: str, figures: dict[str, float]) -> None:
        cells = [f"{figures['launches']:,}", f"{figures['bytes'] / 1e9:.1f}", f"{figures['waits']:,}"]
        cells += [f"{figures['rows'] / problem.budget:.2f}", f"{figures['factorisations']:,}"]
        cells += [f"{figures['seconds'] / theirs['seconds']:.1f}", f"{figures['memory'] / 2**20:.0f}"]
        print(f"| {' | '.join([name, *cells])} |", flush=True)

    print(f"JAX {jax.__version__}. evosax's program took {theirs['seconds']:.1f} s to trace and compile.\n")
    print(f"| {' | '.join(HEADER)} |\n{'|--' * len(HEADER)}|")
    show("evosax CMA-ES, population 300", theirs)
    for name in names:
        seen = real_run(name, problem)
        show(f"`{name}`", measured(lambda name=name: jaxeda.lower(name, problem, SEEDS, device=gpu), seen))


if __name__ == "__main__":
    main()

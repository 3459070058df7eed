"""A vmap's time over the threads' on one CPU core: python benchmarks/placements.py [ALGORITHM ...]

Both run 51 seeds of CEC 2014 F9 at D = 10, warm and in turns. It needs Linux and an idle machine.
"""

import os
import statistics
import sys
import time

import jaxeda

ALGORITHMS = ("eda-r1m-pr", "acseda", "mls-eda", "e3-eda", "ide-eda", "cma-es", "auto")
ROUNDS = 2


def seconds(name: str, placement: str, stop_at: float | None = None) -> float:
    start = time.perf_counter()
    jaxeda.run(name, jaxeda.cec2014(9, 10), 51, stop_at=stop_at, placement=placement, device="cpu", workers=1)
    return time.perf_counter() - start


def main() -> None:
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    for name in sys.argv[1:] or ALGORITHMS:
        for placement in ("vmap", "threads"):
            seconds(name, placement, stop_at=1e300)  # It compiles, and stops after one batch.
        ratio = statistics.median(seconds(name, "vmap") / seconds(name, "threads") for _ in range(ROUNDS))
        print(f"{name}: {ratio:.2f}", flush=True)


if __name__ == "__main__":
    main()

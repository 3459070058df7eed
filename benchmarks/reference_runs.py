"""Makes the reference runs of docs/reproduction.md, the cheapest and most telling first.

    python benchmarks/reference_runs.py FOLDER [--only TEXT] [--first-look] [--beyond-kept] [--minutes N]
                                               [--remaining]

It can be stopped at any time, and goes on where it was. `reference_tables.py FOLDER` then keeps the results.
"""

import argparse
import re
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
from reference_tables import FROM_RUNS, first_seed, kept_runs

from jaxeda.cli import campaign
from jaxeda.cli.reproduce import reproduce
from jaxeda.experiments.reproduce.experiment import ABLATIONS, COMPARISON, Complexity, Curves, Experiment
from jaxeda.experiments.reproduce.papers import EXPERIMENTS
from jaxeda.experiments.study.study import Entry, Study
from jaxeda.results.folder import is_results_folder, read_folder

FEW = 10
# Rough processor seconds of a run at D = 30, and factors for other dimensions, for the order and estimates.
SECONDS = {"eda-r1m-pr": 0.2, "eda-r1m": 0.2, "emna": 0.2, "acseda": 0.22, "mls-eda": 0.31, "e3-eda": 0.33}
OTHER_SECONDS = 0.35
BY_DIM = {10: 0.2, 20: 2.5, 30: 1, 50: 3, 100: 16}


@dataclass(frozen=True)
class Job:
    """One label on one suite at one dimension, for some seeds."""

    experiment: Experiment
    entry: Entry
    seeds: range

    @property
    def study(self) -> Study:
        return replace(self.experiment.study(seeds=tuple(self.seeds)), entries=(self.entry,))

    @property
    def seconds_a_run(self) -> float:
        return SECONDS.get(self.entry.name, OTHER_SECONDS) * BY_DIM[self.experiment.dim]

    def runs(self) -> set[tuple[object, ...]]:
        e = self.experiment
        return {
            (self.entry.label, e.suite, setting, e.dim, function, seed)
            for setting, function in e.problems
            for seed in self.seeds
        }

    def beyond(self, kept: set[tuple[object, ...]]) -> "Job":
        """From the first seed that the kept runs lack on some function."""
        first = min((seed for *_, seed in self.runs() - kept), default=self.seeds.stop)
        return replace(self, seeds=range(first, self.seeds.stop))


def title(e: Experiment) -> str:
    return f"{e.name} {e.key} {e.suite} D={e.dim}"


def kept_seeds(e: Experiment) -> int:
    """The paper's number, but for D = 100 and the studies over a whole suite."""
    small = e.key in (COMPARISON, "printed", "archive", "l-shade", "rivals") or e.functions
    return e.runs if small and e.dim < 100 else FEW


def jobs() -> list[Job]:
    """A paper's own errors come before its claims, and a look with few seeds before any long run."""
    ranked = []
    for e in FROM_RUNS:
        for entry in e.entries:
            own = e.key == COMPARISON and entry.label == e.name and bool(e.table)
            weight = 1 if own and e.suite == "cec2014" else 30 if e.grid else 3
            alone = e.key in (COMPARISON, ABLATIONS, "archive", "l-shade")
            weight *= 1 if alone else max(len(e.entries) / 2, 1)
            for seeds in {FEW, kept_seeds(e)}:
                job = Job(e, entry, range(first_seed(entry), first_seed(entry) + seeds))
                ranked.append((weight * job.seconds_a_run * len(job.runs()), job))
    return [job for _, job in sorted(ranked, key=lambda pair: pair[0])]


def runs_in(table: pd.DataFrame) -> set[tuple[object, ...]]:
    columns = ["algorithm", "suite", "setting", "dim", "function", "seed"]
    return set(table[columns].itertuples(index=False, name=None))


def remaining(saved: pd.DataFrame | None, wanted: Iterable[Job]) -> Iterator[tuple[Job, int]]:
    """Each job that has work left, with the number of runs that no earlier job makes."""
    done = set() if saved is None else runs_in(saved)
    for job in wanted:
        if left := job.runs() - done:
            done |= left
            yield job, len(left)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default="", help='part of a title, such as "mls-eda comparison cec2014"')
    parser.add_argument("--first-look", action="store_true", help=f"only the first {FEW} seeds")
    parser.add_argument("--beyond-kept", action="store_true", help="skip the seeds that the kept file has")
    parser.add_argument("--minutes", type=float, default=float("inf"), help="start nothing after these")
    parser.add_argument("--remaining", action="store_true", help="list what is left, and run nothing")
    args = parser.parse_args()
    out, end = args.folder, time.monotonic() + 60 * args.minutes
    saved = read_folder(out) if is_results_folder(out) else None
    named = re.compile(re.escape(args.only) + r"(?!\d)").search  # D=10 is no part of D=100.
    wanted = (
        j for j in jobs() if named(title(j.experiment)) and (len(j.seeds) == FEW or not args.first_look)
    )
    kept = runs_in(kept_runs()) if args.beyond_kept else set()
    left = list(remaining(saved, (job.beyond(kept) for job in wanted)))
    if args.remaining:
        rows = [(title(job.experiment), runs, runs * job.seconds_a_run / 60) for job, runs in left]
        table = pd.DataFrame(rows, columns=["experiment", "runs", "core-minutes"])
        table = table.groupby("experiment", sort=False).sum()
        print(pd.concat([table, table.sum().to_frame("all").T]).round().astype(int).to_string())
        return

    for e in (e for e in EXPERIMENTS if named(title(e))):
        if isinstance(e, Curves) and not (out / f"{e.name}-{e.key}.csv").exists():
            first = first_seed(e.entries[0])
            reproduce(e.name, e.dim, seeds=f"{first}-{first + e.runs - 1}", out=out, experiment=e.key)
        if isinstance(e, Complexity) and not (out / f"{e.name}-{e.key}-{e.dim}.csv").exists():
            reproduce(e.name, e.dim, out=out, experiment=e.key)
    for job, runs in left:
        if time.monotonic() > end:
            break
        start = time.process_time()
        campaign.complete(job.study, out, None, "auto", None, None, None)
        seconds = time.process_time() - start
        print(f"{title(job.experiment)}: {runs} runs of {job.entry.label}, {seconds:.0f} s", flush=True)


if __name__ == "__main__":
    main()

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
from reference_tables import kept_runs

from jaxeda.cli import campaign
from jaxeda.cli.reproduce import draw_figures, time_complexity
from jaxeda.experiments.reproduce.assessment import FUNCTIONS, Reproduction
from jaxeda.experiments.reproduce.measures import PRINTED_COMPLEXITY, WATCHES
from jaxeda.experiments.reproduce.papers import ABLATIONS, COMPARISON, EXPERIMENTS
from jaxeda.experiments.study.study import Entry, Study
from jaxeda.results.folder import is_results_folder, read_folder

FEW = 10
# Rough processor seconds of a run at D = 30, and factors for other dimensions, for the order and estimates.
SECONDS = {"eda-r1m-pr": 0.2, "eda-r1m": 0.2, "emna": 0.2, "acseda": 0.22, "mls-eda": 0.31, "e3-eda": 0.33}
OTHER_SECONDS = 0.35
BY_DIM = {10: 0.2, 20: 2.5, 30: 1, 50: 3, 100: 16}


@dataclass(frozen=True)
class Step:
    """One label on one suite at one dimension, for some seeds."""

    reproduction: Reproduction
    entry: Entry
    seeds: range

    @property
    def study(self) -> Study:
        return replace(self.reproduction.study(seeds=tuple(self.seeds)), entries=(self.entry,))

    @property
    def title(self) -> str:
        r = self.reproduction
        return f"{r.name} {r.key} {r.suite} D={r.dim}"

    @property
    def seconds_a_run(self) -> float:
        return SECONDS.get(self.entry.name, OTHER_SECONDS) * BY_DIM[self.reproduction.dim]

    def runs(self) -> set[tuple[object, ...]]:
        r = self.reproduction
        every = [f for f in range(1, 31) if f != 2 or FUNCTIONS[r.suite] != 29][: FUNCTIONS[r.suite]]
        return {
            (self.entry.label, r.suite, setting, r.dim, str(function), seed)
            for setting in r.settings or ("",)
            for function in r.experiment.functions or every
            for seed in self.seeds
        }

    def beyond(self, kept: set[tuple[object, ...]]) -> "Step":
        """From the first seed that the kept runs lack on some function."""
        first = min((seed for *_, seed in self.runs() - kept), default=self.seeds.stop)
        return replace(self, seeds=range(first, self.seeds.stop))


def reproductions() -> list[Reproduction]:
    return [Reproduction(e.name, e.dim, e.suite, key=e.key) for e in EXPERIMENTS]


def kept_seeds(r: Reproduction) -> int:
    """The paper's number, but for D = 100 and the studies over a whole suite."""
    small = r.key in (COMPARISON, "archive", "l-shade", "rivals") or r.experiment.functions
    return r.experiment.runs if small and r.dim < 100 else FEW


def steps() -> list[Step]:
    """A paper's own errors come before its claims, and a look with few seeds before any long run."""
    ranked = []
    for r in reproductions():
        for entry in r.entries:
            own = r.key == COMPARISON and entry.label == r.name and bool(r.experiment.table)
            weight = 1 if own and r.suite == "cec2014" else 30 if r.key == "parameters" else 3
            weight *= 1 if r.key in (COMPARISON, ABLATIONS, "archive", "l-shade") else len(r.entries) / 2
            for seeds in {FEW, kept_seeds(r)}:
                step = Step(r, entry, range(seeds))
                ranked.append((weight * step.seconds_a_run * len(step.runs()), step))
    return [step for _, step in sorted(ranked, key=lambda pair: pair[0])]


def runs_in(table: pd.DataFrame) -> set[tuple[object, ...]]:
    columns = ["algorithm", "suite", "setting", "dim", "function", "seed"]
    return set(table[columns].itertuples(index=False, name=None))


def remaining(saved: pd.DataFrame | None, wanted: Iterable[Step]) -> Iterator[tuple[Step, int]]:
    """Each step that has work left, with the number of runs that no earlier step makes."""
    done = set() if saved is None else runs_in(saved)
    for step in wanted:
        if left := step.runs() - done:
            done |= left
            yield step, len(left)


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
    wanted = (s for s in steps() if named(s.title) and (len(s.seeds) == FEW or not args.first_look))
    kept = runs_in(kept_runs()) if args.beyond_kept else set()
    left = list(remaining(saved, (step.beyond(kept) for step in wanted)))
    if args.remaining:
        rows = [(step.title, runs, runs * step.seconds_a_run / 60) for step, runs in left]
        table = pd.DataFrame(rows, columns=["experiment", "runs", "core-minutes"])
        table = table.groupby("experiment", sort=False).sum()
        print(pd.concat([table, table.sum().to_frame("all").T]).round().astype(int).to_string())
        return

    for watch in WATCHES:
        if args.only in f"{watch.name} {watch.key}" and not (out / f"{watch.name}-{watch.key}.csv").exists():
            draw_figures(watch, out)
    for dim in PRINTED_COMPLEXITY:
        if args.only in "ide-eda complexity" and not (out / f"ide-eda-complexity-{dim}.csv").exists():
            time_complexity(dim, out)
    for step, runs in left:
        if time.monotonic() > end:
            break
        start = time.process_time()
        campaign.complete(step.study, out, None, "auto", None, None, None)
        print(
            f"{step.title}: {runs} runs of {step.entry.label}, {time.process_time() - start:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()

"""A study as a list of tasks, each of which can be run on any machine that has jaxeda."""

import copy
import hashlib
import inspect
import platform
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxeda.algorithms import optimizer, optimizer_class
from jaxeda.core.fingerprint import source_fingerprint
from jaxeda.core.optimizer import Optimizer
from jaxeda.core.signature import fingerprints
from jaxeda.drivers.devices import find_devices, usable_cores
from jaxeda.drivers.run.run import RunRequest, Runs, uses_threads
from jaxeda.errors import InputError, unknown_name
from jaxeda.experiments.study.references import load, locate
from jaxeda.experiments.study.study import MAX_RUNS, Entry, Study
from jaxeda.problems import SUITES, Problem
from jaxeda.results.folder_writer import Record, RunBatch, TaskKey
from jaxeda.results.names import USER_SUITE
from jaxeda.results.records import check_step, even_checkpoints

USER_RUNS = 51
# A kill loses the batches in flight, and cores idle at the end of each, so these are a compromise.
SEEDS_PER_CORE = 8
VMAP_BATCH = 1024
# Their names in a results folder.
SOURCE, PROBLEM_SOURCE, STEP = "source", "problem's source", "--record-every"


@dataclass(frozen=True)
class Hardware:
    """Where runs are computed: the arguments of `jaxeda.run`, and the folder of the CEC data."""

    placement: str = "auto"
    device: str | None = None
    workers: int | None = None
    cec_data: Path | None = None

    def capacity(self, dtype: str = "float64") -> tuple[int, bool]:
        """How many seeds to run between two saves on this machine, and whether they go on threads."""
        if not uses_threads(self.placement, find_devices(self.device, dtype)):
            return VMAP_BATCH, False
        return SEEDS_PER_CORE * (self.workers or usable_cores()), True


@dataclass(frozen=True)
class Task:
    """One entry on one problem. It holds only names and numbers, so it is cheap to send."""

    entry: Entry
    record: Record
    problem: str | None  # The import path of a user's problem.

    @property
    def key(self) -> TaskKey:
        return self.record.key

    @property
    def program(self) -> Hashable:
        """Tasks that agree in this differ only in their functions, and can share one compiled vmap."""
        key = self.key
        return key if self.problem else (key.algorithm, key.suite, key.dim)


def plan(study: Study, cec_data: Path | None = None) -> tuple[list[Task], tuple[int, ...]]:
    """The tasks and the seeds. Every problem and optimiser is built once, so bad input fails here."""
    if study.suite is not None and study.suite not in SUITES:
        raise unknown_name("suite", study.suite, SUITES)
    seeds = study.seeds or tuple(range(SUITES[study.suite].runs if study.suite else USER_RUNS))
    tasks: dict[TaskKey, Task] = {}
    with jax.enable_x64(True):  # Also around imports, so that a user's constant arrays are float64.
        entries = [located(entry, study.home) for entry in study.entries]
        labels = [
            {
                "algorithm": entry.name,
                "options": entry.options,
                "stop_at": study.stop_at,
                "dtype": study.dtype,
            }
            | _source_of(entry)
            for entry in entries
        ]
        for place, reference, problem in (*_suite_problems(study, cec_data), *_user_problems(study)):
            budget, shared = study.budget or problem.budget, _identity(reference, problem)
            if study.record_every:
                shared[STEP] = study.record_every.at(problem.dim)
                check_step(shared[STEP], budget)
            for entry, label in zip(entries, labels, strict=True):
                key = TaskKey(entry.label, *place)
                if key in tasks and tasks[key].problem != reference:
                    raise InputError(f"{tasks[key].problem} and {reference} are both named {key.function!r}")
                settings = optimizer_for(entry, problem, budget).settings() | shared
                tasks[key] = Task(entry, Record(key, label, budget, settings), reference)
    if len(tasks) * len(seeds) > MAX_RUNS:
        raise InputError(f"this study has {len(tasks) * len(seeds):,} runs, and the limit is {MAX_RUNS:,}")
    return list(tasks.values()), seeds


@jax.enable_x64(True)
def with_options(task: Task, options: dict[str, Any], cec_data: Path | None) -> Task:
    entry, record = replace(task.entry, options=options), task.record
    settings = optimizer_for(entry, _problem_of(task, cec_data), record.budget).settings()
    return Task(entry, record._replace(settings=record.settings | settings), task.problem)


@jax.enable_x64(True)
def edited_reference(task: Task) -> str | None:
    """The algorithm or the problem, if this machine's copy of it is not the one that the task was made of."""
    if _source_of(task.entry).get(SOURCE) != task.record.label.get(SOURCE):
        return task.entry.name
    found = task.problem and _identity(task.problem, _problem_of(task, None)).get(PROBLEM_SOURCE)
    return task.problem if found != task.record.settings.get(PROBLEM_SOURCE) else None


def execute(
    tasks: Sequence[Task],
    seeds: Sequence[int],
    hardware: Hardware,
    progress: Callable[[int], None] | None = None,
) -> list[RunBatch]:
    """Run some seeds of a task, or in one vmap those of several that have the same `program`."""
    first = tasks[0]
    with jax.enable_x64(True):
        problems = [_recorded(_problem_of(task, hardware.cec_data), task.record) for task in tasks]
        opt = optimizer_for(first.entry, problems[0], first.record.budget)
    where = hardware.placement, hardware.device, hardware.workers
    stop_at, dtype = (first.record.label[name] for name in ("stop_at", "dtype"))
    call = RunRequest(opt, problems, list(seeds), None, stop_at, *where, progress, dtype)
    return [_batch_of(runs, hardware) for runs in call.run()]


def _problem_of(task: Task, cec_data: Path | None) -> Problem:
    key = task.key
    if task.problem:
        return _user_problem(task.problem, key.dim)
    return SUITES[key.suite].problem(int(key.function), key.dim, key.setting or None, cec_data)


def _recorded(problem: Problem, record: Record) -> Problem:
    """The problem, with the checkpoints that the study asks for."""
    if STEP not in record.settings:
        return problem
    recorded = copy.copy(problem)
    shares = even_checkpoints(record.settings[STEP], record.budget) / record.budget
    recorded.facts = problem.facts._replace(shares=tuple(shares.tolist()))
    return recorded


def _batch_of(runs: Runs, hardware: Hardware) -> RunBatch:
    arrays = {name: getattr(runs, name) for name in RunBatch._fields if name != "environment"}
    # A point that is a pytree is saved as its leaves, end to end.
    leaves = [leaf for leaf in jax.tree.leaves(runs.best_x) if isinstance(leaf, np.ndarray)]
    arrays["best_x"] = np.hstack([leaf.reshape(len(runs.seeds), -1) for leaf in leaves])
    return RunBatch(
        **arrays, environment=_versions() | {"device": runs.device, "placement": hardware.placement}
    )


def located(entry: Entry, home: Path) -> Entry:
    if ":" not in entry.name:
        optimizer_class(entry.name)  # A misspelt name is reported before anything else that is wrong.
        return entry
    return replace(entry, name=locate(entry.name, home))


@cache
def _versions() -> dict[str, str]:
    packages = {name: version(name) for name in ("jaxeda", "jax", "jaxlib", "numpy")}
    return packages | {"python": platform.python_version(), "platform": platform.platform()}


_Placed = tuple[tuple[str, str, str, int], str | None, Problem]


def _suite_problems(study: Study, cec_data: Path | None) -> Iterator[_Placed]:
    if study.suite is None:
        return
    suite = SUITES[study.suite]
    if not study.dims:
        raise InputError(f"give --dim: {suite.name} has {', '.join(map(str, suite.dims(1)))}")
    if study.settings and not suite.settings:
        raise InputError(f"{suite.name} has no settings; --setting is for cec2021")
    settings = suite.settings if study.settings == ("all",) else study.settings
    for setting in settings:
        if setting not in suite.settings:
            raise InputError(f"unknown setting {setting!r}. Choose from: {', '.join(suite.settings)}, all")
    for dim, setting in product(study.dims, settings or ("111" if suite.settings else "",)):
        # With no function at this dimension, asking for one anyway brings the list of valid dimensions.
        defined = [f for f in suite.functions if dim in suite.dims(f)] or suite.functions
        for function in study.functions or defined:
            problem = suite.problem(function, dim, setting or None, cec_data)
            yield (suite.name, setting, str(function), dim), None, problem


def _user_problems(study: Study) -> Iterator[_Placed]:
    for given in study.problems:
        reference = locate(given, study.home)
        for dim in study.dims or (None,):
            problem = _user_problem(reference, dim)
            if study.dims and problem.dim not in study.dims and study.suite is None:
                raise InputError(f"{reference} has dimension {problem.dim}, which --dim does not name")
            name = reference.partition(":")[2] if problem.name == "<lambda>" else problem.name
            yield (USER_SUITE, "", name, problem.dim), reference, problem


def _user_problem(reference: str, dim: int | None) -> Problem:
    found = load(reference)
    if isinstance(found, Problem):
        return found
    if not inspect.isfunction(found) or list(inspect.signature(found).parameters)[:1] != ["dim"]:
        raise InputError(f"{reference} must be a jaxeda.Problem, or a function of `dim` that returns one")
    if dim is None:
        raise InputError(f"{reference} is a function of the dimension, so give --dim")
    problem = _make(found, dim)
    if not isinstance(problem, Problem) or problem.dim != dim:
        raise InputError(f"{reference}({dim}) must return a jaxeda.Problem of dimension {dim}")
    return problem


@lru_cache(maxsize=64)
def _make(factory: Callable[[int], Any], dim: int) -> Any:
    """Kept, because a problem made again has a new function, which would be compiled again."""
    return factory(dim)


def _identity(reference: str | None, problem: Problem) -> dict[str, Any]:
    """What tells a user's problem from another of the same name."""
    if reference is None:
        return {}
    limits = jax.tree.leaves((problem.bounds.lower, problem.bounds.upper))
    digest = hashlib.sha256(b"".join(np.asarray(leaf, "<f8").tobytes() for leaf in limits)).hexdigest()
    bounded = {"problem": reference, "optimum": problem.optimum, "digest of the bounds": digest}
    start, space = (problem.extras.x0, problem.extras.radius), fingerprints(None, problem.bounds.layout)
    source = source_fingerprint((problem, problem.noisy, start, space))
    return bounded | ({PROBLEM_SOURCE: source} if source else {})


def _source_of(entry: Entry) -> dict[str, str]:
    source = ":" in entry.name and source_fingerprint(algorithm_of(entry))
    return {SOURCE: source} if source else {}


def algorithm_of(entry: Entry) -> type[Optimizer]:
    found = load(entry.name) if ":" in entry.name else optimizer_class(entry.name)
    if not (isinstance(found, type) and issubclass(found, Optimizer)):
        raise InputError(f"{entry.name} is not a subclass of jaxeda.Optimizer")
    return found


def optimizer_for(entry: Entry, problem: Problem, budget: int) -> Optimizer:
    return optimizer(algorithm_of(entry), problem.bounds, budget=budget, **entry.options)

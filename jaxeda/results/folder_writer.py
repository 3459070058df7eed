"""Adding runs to a results folder."""

import json
import os
import time
from collections.abc import Mapping
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from jaxeda.atomic import locked, remove_drafts, replacing
from jaxeda.errors import InputError
from jaxeda.results.csv_text import protect
from jaxeda.results.folder import (
    CSV,
    DATABASE,
    FORMAT,
    INTEGER,
    MANIFEST,
    REAL,
    SCHEMA,
    connect,
    database_errors,
    is_results_folder,
    read_folder,
    read_manifest,
)
from jaxeda.results.notes import warn

_TASK = "algorithm = ? AND suite = ? AND setting = ? AND function = ? AND dim = ?"
_STEP = "--record-every"


class TaskKey(NamedTuple):
    """One labelled algorithm on one problem. Its runs differ only in their seeds."""

    algorithm: str
    suite: str
    setting: str
    function: str
    dim: int


class Record(NamedTuple):
    """Everything that decides a task's results, apart from the seed."""

    key: TaskKey
    label: dict[str, Any]  # What the label means; the same for all its tasks.
    budget: int
    settings: dict[str, Any]  # As resolved for this problem, defaults included.
    step: int | None = None  # The evaluations between two records, if they are not the suite's checkpoints.

    @property
    def saved_settings(self) -> dict[str, Any]:
        return self.settings | ({_STEP: self.step} if self.step else {})


class Batch(NamedTuple):
    """Finished runs of one task. Apart from `checkpoints`, the leading axis is the seed."""

    seeds: np.ndarray
    error: np.ndarray
    evaluations: np.ndarray
    solved_at: np.ndarray
    best_f: np.ndarray
    best_x: np.ndarray
    checkpoints: np.ndarray
    checkpoint_errors: np.ndarray
    environment: dict[str, str]


class FolderWriter:
    """A context manager that is the only writer of a folder. It makes the folder if need be."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._next_csv = 0.0
        self._warned_of_csv = False

    def __enter__(self) -> Self:
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file; results need a folder")
        self._refuse_to_overwrite()
        self.path.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack, database_errors(self.path):
            stack.enter_context(locked(self.path / ".lock", self.path))
            for name in (MANIFEST, CSV):
                remove_drafts(self.path / name)
            if not is_results_folder(self.path):
                self._save_manifest({"format": FORMAT, "labels": {}, "environments": []})
            self._manifest = read_manifest(self.path)
            self._database = stack.enter_context(closing(connect(self.path, create=True)))
            self._database.executescript(SCHEMA)
            self._resources = stack.pop_all()
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        # A full disk will fail here again, and must not hide the first error.
        with self._resources, suppress(*((OSError, InputError) if failure else ())):
            self._save_csv()

    def declare(self, records: list[Record]) -> None:
        """Announce tasks. If one contradicts saved runs, refuse them all and change nothing.

        Only saved runs bind: a label that failed before its first run can be defined again.
        """
        with database_errors(self.path), self._database as database:
            database.execute("DELETE FROM tasks WHERE NOT EXISTS (SELECT 1 FROM runs WHERE task = id)")
            used = {label for (label,) in database.execute("SELECT DISTINCT algorithm FROM tasks")}
            labels = {label: meaning for label, meaning in self._manifest["labels"].items() if label in used}
            for record in records:
                self._check(record, labels.get(record.key.algorithm))
            database.executemany(
                "INSERT OR IGNORE INTO tasks VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, NULL)",
                [(*record.key, record.budget, json.dumps(record.saved_settings)) for record in records],
            )
            # Labels keep the order of the command, whichever of them had a run before a kill.
            declared = {record.key.algorithm: record.label for record in records}
            kept = {k: v for k, v in self._manifest["labels"].items() if k in used or k in declared}
            self._save_manifest(self._manifest | {"labels": kept | declared})

    def seeds(self, key: TaskKey) -> set[int]:
        """The seeds of a task that are saved."""
        with database_errors(self.path):
            rows = self._database.execute(f"SELECT seed FROM tasks JOIN runs ON task = id WHERE {_TASK}", key)
            return {seed for (seed,) in rows}

    def add(self, key: TaskKey, batch: Batch) -> None:
        """Save all the runs of a batch of a declared task, or none."""
        if batch.environment not in (known := self._manifest["environments"]):
            self._save_manifest(self._manifest | {"environments": [*known, batch.environment]})
        environment = self._manifest["environments"].index(batch.environment)
        with database_errors(self.path), self._database as database:
            (task,) = database.execute(f"SELECT id FROM tasks WHERE {_TASK}", key).fetchone()
            checkpoints = np.asarray(batch.checkpoints, INTEGER).tobytes()
            database.execute("UPDATE tasks SET checkpoints = ? WHERE id = ?", (checkpoints, task))
            scalars = (batch.seeds, batch.error, batch.evaluations, batch.solved_at, batch.best_f)
            arrays = (batch.checkpoint_errors, batch.best_x)
            database.executemany(
                f"INSERT INTO runs VALUES ({task}, ?, ?, ?, ?, {environment}, ?, ?, ?)",
                zip(
                    *(column.tolist() for column in scalars),
                    *([row.tobytes() for row in np.asarray(column, REAL)] for column in arrays),
                    strict=True,
                ),
            )
        if time.monotonic() >= self._next_csv:
            self._save_csv()

    def _refuse_to_overwrite(self) -> None:
        # In the reverse of the order in which they are made, in case another writer is just making them.
        has_csv, has_database = (self.path / CSV).exists(), (self.path / DATABASE).exists()
        if (has_csv and not has_database) or (has_database and not is_results_folder(self.path)):
            raise InputError(
                f"{self.path} already has a {CSV if has_csv else DATABASE}, but is not a whole results "
                "folder, so it cannot be extended: move that file, or choose another folder"
            )

    def _check(self, record: Record, meaning: dict[str, Any] | None) -> None:
        key = record.key
        # A label that names no dtype was run in float64.
        changes = _changes({"dtype": "float64"} | meaning, record.label) if meaning else []
        # The functions of a suite share a budget and a step at one dimension; users' problems have their own.
        rows = self._database.execute(
            "SELECT setting, function, budget, settings FROM tasks "
            "WHERE algorithm = ? AND suite = ? AND dim = ?",
            (key.algorithm, key.suite, key.dim),
        )
        for setting, function, budget, settings in rows:
            same = (setting, function) == (key.setting, key.function)
            if same or (function.isdecimal() and key.function.isdecimal()):
                there = {"budget": budget, _STEP: json.loads(settings).get(_STEP, "not given")}
                changes = changes or _changes(
                    there, {"budget": record.budget, _STEP: record.step or "not given"}
                )
            if same:
                changes = changes or _changes(json.loads(settings), record.settings)
        if changes:
            raise InputError(
                f"{self.path} already has runs labelled {key.algorithm!r} with other settings "
                f"({'; '.join(changes)}). Give these runs another label, or choose another folder"
            )

    def _save_manifest(self, manifest: dict[str, Any]) -> None:
        with replacing(self.path / MANIFEST) as stream:
            stream.write(json.dumps(manifest, indent=2, ensure_ascii=False).encode() + b"\n")
        self._manifest = manifest

    def _save_csv(self) -> None:
        start = time.monotonic()
        table = read_folder(self.path)
        for column in ("algorithm", "suite", "function"):
            table[column] = table[column].map({text: protect(text) for text in table[column].unique()})
        try:
            with replacing(self.path / CSV) as stream:
                stream.write(table.to_csv(index=False, lineterminator="\n").encode())
        except PermissionError:  # Windows cannot replace a file that Excel has open.
            if not self._warned_of_csv:
                self._warned_of_csv = True
                warn(
                    f"{self.path / CSV} cannot be updated, perhaps because another program has it open. "
                    f"Every run is safe in {DATABASE}. Once the file is closed, this command or the next "
                    "brings it up to date."
                )
        # However large the folder grows, rewriting this copy takes about 1% of a campaign's time.
        self._next_csv = start + 100 * (time.monotonic() - start)


def _changes(saved: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[str]:
    """Names that only one side has are passed over, so that a release may add a setting."""
    wanted = json.loads(json.dumps(wanted))
    return [
        f"{name} is {json.dumps(saved[name]):.200} there and {json.dumps(value):.200} here"
        for name, value in wanted.items()
        if name in saved and saved[name] != value and json.dumps(saved[name]) != json.dumps(value)  # NaN
    ]

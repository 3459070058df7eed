"""The sampler. All that it knows is in the study's storage, so any process can take a study up.

Each trial has a note. The one that begins a run of the optimiser holds the run's settings, the one that
completes a batch holds the values that were told, and each holds its own place in a batch. Telling a new
optimiser the same values brings it to the same state.
"""

import math
import secrets
import threading
import zlib
from typing import Any

import numpy as np

try:
    import optuna
except ImportError as error:
    raise ImportError('jaxeda.OptunaSampler needs Optuna: pip install "jaxeda[optuna]"') from error
from optuna.distributions import BaseDistribution, distribution_to_json, json_to_distribution
from optuna.trial import FrozenTrial

from jaxeda.algorithms import optimizer, optimizer_class
from jaxeda.core.optimizer import Optimizer
from jaxeda.core.settings import checked_integer
from jaxeda.drivers.devices import host_device
from jaxeda.drivers.minimize import arguments
from jaxeda.drivers.minimize.stepper import Stepper
from jaxeda.errors import InputError
from jaxeda.integrations.optuna.history import StudyHistory, violation
from jaxeda.integrations.optuna.quantiles import by_position, value_at, variable_of

NOTE, VERSION = "jaxeda", 1
# Random trials, which show what parameters there are.
STARTUP = 10
# A run is not given up for a larger space before it has had this many trials.
SHORTEST_RUN = 20
# Batches in a row that may consist of points that were tried before.
MAX_KNOWN_BATCHES = 20

Note = dict[str, Any]


def _require_one_objective(study: optuna.Study) -> None:
    if len(study.directions) > 1:
        raise InputError(f"OptunaSampler takes one objective, but the study has {len(study.directions)}")


class _Run:
    """An optimiser over one space, which gives its points as shares."""

    def __init__(self, settings: Note, method: type[Optimizer], options: dict[str, Any]) -> None:
        self.settings = settings
        self.told: list[list[float | None]] = []
        self.space = {name: by_position(json_to_distribution(text)) for name, text in settings["space"]}
        box = arguments.checked_box([variable_of(one) for one in self.space.values()], None, None, "float64")
        self._lower, upper = map(np.asarray, box.limits())
        self._width = upper - self._lower
        size = method.population_for_budget(box.dim, settings["budget"])
        opt = optimizer(method, box, budget=settings["budget"], **{"population_size": size, **options})
        start = settings["start"] and self._lower + self._width * settings["start"]
        key = arguments.key_of(settings["seed"], "float64")
        self._stepper = Stepper.begin(opt, host_device(), key, start, None)

    @property
    def batch(self) -> np.ndarray:
        return np.clip((self._stepper.batch - self._lower) / self._width, 0, 1)

    def shares(self, row: np.ndarray) -> dict[str, float]:
        return dict(zip(self.space, row.tolist(), strict=True))

    def tell(self, values: list[float | None]) -> None:
        self._stepper.tell([math.inf if value is None else value for value in values])
        self.told.append(values)


class OptunaSampler(optuna.samplers.BaseSampler):
    """A jaxeda optimiser as an Optuna sampler, for one objective and any constraints.

    Args:
        budget: the number of trials that the study is meant to have. After those, a new run of the optimiser
            begins from the best trial.
        seed: a whole number, or None for a new study each time.
        method: a name from `ALGORITHMS`, or an optimiser's class.
        options: the optimiser's settings, such as `population_size`.
    """

    def __init__(
        self,
        budget: int = 200,
        seed: int | None = None,
        *,
        method: str | type[Optimizer] = "jso",
        options: dict[str, Any] | None = None,
    ) -> None:
        arguments.check(options=options)
        self._budget, self._method = checked_integer("budget", budget, 1), optimizer_class(method)
        self._seed = secrets.randbits(32) if seed is None else checked_integer("seed", seed, 0, 2**32 - 1)
        self._options = dict(options or {})
        optimizer(self._method, [(0, 1)], budget=self._budget, **self._options)  # Refuses wrong ones now.
        self.__setstate__({})

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_lock", "_run", "_shares")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._lock = threading.Lock()
        self._run: _Run | None = None
        self._shares: dict[tuple[str, int], dict[str, float]] = {}

    def infer_relative_search_space(
        self, study: optuna.Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Empty: a trial's point is chosen at its first parameter, and fitted to each as it is asked for."""
        _require_one_objective(study)
        return {}

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        return {name: self.sample_independent(study, trial, name, one) for name, one in search_space.items()}

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        _require_one_objective(study)
        key = study.study_name, trial.number
        with self._lock:
            if key not in self._shares:
                self._shares[key] = self._point_for(study, trial)
            share = self._shares[key].get(param_name)
        if share is None:
            share = np.random.default_rng(
                [self._seed, trial.number, zlib.crc32(param_name.encode())]
            ).random()
        return value_at(param_distribution, share)

    def after_trial(self, study: optuna.Study, trial: FrozenTrial, state: Any, values: Any) -> None:
        self._shares.pop((study.study_name, trial.number), None)

    def _point_for(self, study: optuna.Study, trial: FrozenTrial) -> dict[str, float]:
        # Optuna gives samplers no public way to the storage, and a pruner may hide trials from `study`.
        storage = study._storage
        sign = -1 if study.direction == optuna.study.StudyDirection.MAXIMIZE else 1
        history = StudyHistory(storage.get_all_trials(study._study_id, deepcopy=False), sign)
        if len(history.finished) < min(STARTUP, max(self._budget // 10, 1)) or not history.space:
            return {}
        note: Note = {"version": VERSION}
        run, members = self._current_run(history, trial, note)
        note["run"] = run.settings["number"]
        # An enqueued trial keeps some parameters of its own, so its value would not be that of a row.
        row = None if "fixed_params" in trial.system_attrs else self._free_row(run, members, history, note)
        note.update(batch=len(run.told), row=row)
        point = self._spare(run, history, trial) if row is None else run.batch[row]
        storage.set_trial_system_attr(trial._trial_id, NOTE, note)
        return run.shares(point)

    def _current_run(
        self, history: StudyHistory, trial: FrozenTrial, note: Note
    ) -> tuple[_Run, list[FrozenTrial]]:
        """The latest run, brought up to date, and its trials. If it cannot go on, `note` begins another."""
        noted = [one for one in history.trials if one.system_attrs.get(NOTE, {}).get("version") == VERSION]
        # Not simply the last trial's: Optuna gives a retried trial a copy of the failed one's note.
        begun = [found for one in noted if (found := one.system_attrs[NOTE].get("settings"))]
        settings = max(begun, key=lambda found: found["number"], default=None)
        # A run of 0.2.0 was told nothing of constraints, and would keep infeasible points as its best.
        misled = settings and "constraints" not in settings and any(map(violation, history.complete))
        if settings and settings["optimizer"] == self._optimizer_name and not misled:
            members = [one for one in noted if one.system_attrs[NOTE]["run"] == settings["number"]]
            run = self._replayed(settings, [one.system_attrs[NOTE] for one in members])
            if run and len(run.batch) and (len(members) < SHORTEST_RUN or not history.outgrew(run.space)):
                return run, members
        left, best = self._budget - len(history.finished), history.best_shares()
        note["settings"] = settings = {
            "number": trial.number,
            "optimizer": self._optimizer_name,
            "constraints": True,
            "space": [[name, distribution_to_json(one)] for name, one in history.space.items()],
            "start": [best.get(name, 0.5) for name in history.space] if best else None,
            "budget": left if left >= SHORTEST_RUN else max(self._budget, SHORTEST_RUN),
            "seed": (self._seed + 7919 * trial.number) % 2**32,
        }
        self._run = _Run(settings, self._method, self._options)
        return self._run, []

    @property
    def _optimizer_name(self) -> str:
        return f"{self._method.__name__}{sorted(self._options)}"

    def _replayed(self, settings: Note, notes: list[Note]) -> _Run | None:
        """None if the optimiser now asks for other points, as that of another release may."""
        # Where two processes told the same batch, the earlier trial holds.
        steps = {step["batch"]: step for note in reversed(notes) for step in note.get("told", ())}
        told = [steps[batch]["values"] for batch in sorted(steps)]
        run = self._run
        if run is None or run.settings != settings or run.told != told[: len(run.told)]:
            run = self._run = _Run(settings, self._method, self._options)
        for batch in sorted(steps)[len(run.told) :]:
            step = steps[batch]
            if len(step["values"]) != len(run.batch) or not np.allclose(
                step["last"], run.batch[-1], atol=1e-6
            ):
                return None
            run.tell(step["values"])
        return run

    def _free_row(
        self, run: _Run, members: list[FrozenTrial], history: StudyHistory, note: Note
    ) -> int | None:
        """A row that no trial has had. Batches whose values are all known are told on the way."""
        for _ in range(MAX_KNOWN_BATCHES):
            batch = run.batch
            present = [one for one in members if one.system_attrs[NOTE]["batch"] == len(run.told)]
            owners = {one.system_attrs[NOTE]["row"]: one for one in present}
            for row in range(len(batch)):
                if row not in owners:
                    if (twin := history.twin_of(run.shares(batch[row]))) is None:
                        return row
                    owners[row] = twin
            owners.pop(None, None)
            # A trial whose process was killed stays running for ever, and must not hold up the study.
            spares = sum(one.state.is_finished() and one.system_attrs[NOTE]["row"] is None for one in present)
            waiting = sum(not one.state.is_finished() for one in owners.values())
            if not len(batch) or (waiting and spares < max(len(batch), 2 * waiting)):
                return None
            values = [history.value(owners[row]) for row in range(len(batch))]
            told = [value if value < math.inf else None for value in values]
            note.setdefault("told", []).append(
                {"batch": len(run.told), "values": told, "last": batch[-1].tolist()}
            )
            run.tell(told)
        return None

    def _spare(self, run: _Run, history: StudyHistory, trial: FrozenTrial) -> np.ndarray:
        """For a trial that cannot wait for the next batch: near the best one, as near as the batch lies."""
        rng = np.random.default_rng([self._seed, trial.number])
        best, batch = history.best_shares(), run.batch
        centre = np.array([best.get(name, rng.random()) for name in run.space])
        std = np.maximum(batch.std(axis=0), 1e-3) if len(batch) > 1 else 0.1
        for attempt in range(8):
            point = np.clip(centre + 2**attempt * std / 2 * rng.normal(size=len(centre)), 0, 1)
            if history.twin_of(run.shares(point)) is None:
                break
        return point

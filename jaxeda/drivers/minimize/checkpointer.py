"""Runs a search with a checkpoint: saves it as it goes, and takes it up again."""

import hashlib
import re
import time
from contextlib import suppress
from typing import Any, Self

import jax
import numpy as np

from jaxeda.checkpoint.journal import Journal, Saved
from jaxeda.checkpoint.state_file import state_bytes, state_from_bytes
from jaxeda.core.optimizer import Optimizer
from jaxeda.drivers.devices import precision_of
from jaxeda.drivers.minimize.search import Plan, Search
from jaxeda.drivers.minimize.session import Ended
from jaxeda.drivers.minimize.status import SPENT
from jaxeda.drivers.minimize.stepper import Stepper
from jaxeda.errors import InputError
from jaxeda.spaces.variables import Choice


class Checkpointer:
    """Reads the file at once, so that a wrong one is refused before anything is compiled."""

    def __init__(self, path: Any, search: Search, seed_is_repeatable: bool) -> None:
        self._journal, self._search, self._session = Journal(path), search, search.session
        self._problem = _described(search.plan, seed_is_repeatable)
        self._saved = self._journal.read()
        if self._saved is not None:
            try:
                # A call that failed at once has left nothing to keep, and may have been corrected since.
                if self._saved.evaluations or self._saved.header["evaluations"]:
                    self._take_up(self._saved)
                else:
                    self._saved = None
            except (KeyError, TypeError, IndexError, AttributeError):
                raise self._journal.refusal("is damaged") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self._session.end_replay()  # The result counts every saved evaluation, however the run ends.
        self._journal.close()

    def _take_up(self, saved: Saved) -> None:
        header, session, plan = saved.header, self._session, self._search.plan
        for name, ours in self._problem.items():
            theirs = header["problem"][name]
            if ours != theirs and None not in (ours, theirs):
                detail = (
                    f": {theirs}, not {ours}" if name in ("method", "dimension", "dtype", "noisy") else ""
                )
                raise self._journal.refusal(f"is the checkpoint of a run that differs in its {name}{detail}")
        if session.budget < header["budget"]:
            raise InputError(
                f"{self._journal.name} was saved under a budget of {header['budget']}. It goes on under that "
                f"budget or a larger one, but not under {session.budget}."
            )
        dtype, dim = plan.box.layout.dtypes[0], plan.box.dim
        if header["best"] is not None:
            row, outcome = header["best"]
            session.incumbent.add(np.array(row, dtype), np.array(outcome) if plan.constraints else outcome)
        session.incumbent.count, session.batches = header["evaluations"], header["batches"]
        self._search.memory = header["memory"]
        session.replay(
            (one[:dim].astype(dtype), one[dim:] if plan.constraints else one[dim])
            for one in saved.evaluations
        )

    def run(self, opt: Optimizer, device: Any) -> None:
        search, session = self._search, self._session
        session.incumbent.record = self._journal.append
        if self._saved is None:
            search.begin(opt, device)
            self._snapshot()
        else:
            self._resume(self._saved, device)
        search.run(self._between_steps)

    def _resume(self, saved: Saved, device: Any) -> None:
        """Up to the last saved evaluation the search runs as it did, under the budget that it had."""
        search, session, header = self._search, self._session, saved.header
        budget, size = session.budget, header["population_size"]
        if not session.replaying:
            session.decide()
            if session.status is not None:
                return
        self._restore(saved.state, search.plan.optimizer(header["optimizer_budget"], size), device)
        self._journal.go_on()
        if budget > header["budget"]:
            session.budget = header["budget"]
            with suppress(Ended):
                while session.replaying and session.status is None:
                    search.step()
            session.budget = budget
            if session.status not in (None, SPENT):
                raise Ended
            session.status, old = None, search.stepper
            share = max(old.told + search.share(search.plan, session.left), old.opt.budget)
            self._restore(state_bytes(old.state()), search.plan.optimizer(share, size), device)
            self._snapshot()

    def _restore(self, data: bytes, opt: Optimizer, device: Any) -> None:
        with precision_of(opt.bounds), jax.default_device(device):
            state = state_from_bytes(data, opt, self._journal.name)
        if not self._search.tells_violation(self._search.plan):
            state = state._replace(best_violation=None)  # As it was saved, so that the same programs serve.
        self._search.stepper = Stepper.go_on(opt, device, state)

    def _between_steps(self) -> None:
        session = self._session
        if not session.replaying and (session.status is not None or self._journal.snapshot_is_due()):
            self._snapshot()

    def _snapshot(self) -> None:
        began, search, session, incumbent = (
            time.monotonic(),
            self._search,
            self._session,
            self._session.incumbent,
        )
        header = {
            "problem": self._problem,
            "budget": session.budget,
            "optimizer_budget": search.stepper.opt.budget,
            "population_size": search.stepper.opt.population_size,
            "evaluations": incumbent.count,
            "batches": session.batches,
            "best": None
            if incumbent.best_x is None
            else [incumbent.best_x.tolist(), np.asarray(incumbent.best).tolist()],
            "memory": search.memory,
        }
        self._journal.snapshot(header, state_bytes(search.stepper.state()), began)


def _described(plan: Plan, seed_is_repeatable: bool) -> dict[str, Any]:
    """What must be the same for a run to go on. The functions are not here: they cannot be compared."""
    layout, constraints = plan.box.layout, plan.constraints
    names = [
        jax.tree_util.keystr(path)
        for path, _ in jax.tree.leaves_with_path(layout.tree.unflatten(range(len(layout.shapes))))
    ]
    kinds = [
        kind.values
        if isinstance(kind, Choice)
        else kind and (type(kind).__name__, kind.ends(), bool(getattr(kind, "log", 0)))
        for kind in layout.kinds or ()
    ]
    limits = (
        [(part.low, part.high, part.guards, part.matrix) for part in constraints.parts] if constraints else []
    )
    return {
        "dimension": plan.box.dim,
        "noisy": plan.noisy,
        "constraints": _digest(
            *(one for part in limits for one in part), constraints and constraints.tolerance
        ),
        "method": plan.method.__name__,
        "dtype": layout.dtypes[0],
        "variables": _digest(names, layout.shapes, kinds),
        # A logarithm's last digit may depend on the processor.
        "bounds": _digest(*(_rounded(side) for side in plan.box.limits())),
        "x0": _digest(_rounded(plan.start)),
        "radius": _digest(_rounded(plan.radius)),
        "options": _digest(sorted(plan.options.items())),
        "seed": plan.key_words if seed_is_repeatable else None,
    }


def _rounded(vector: Any) -> np.ndarray | None:
    return None if vector is None else np.array(vector, np.float64).view(np.int64) >> 8


def _digest(*parts: Any) -> str:
    """Arrays count by their bytes, and anything else by its text, without addresses."""
    digest = hashlib.sha256()
    for part in parts:
        is_array = isinstance(part, np.ndarray)
        digest.update((part.tobytes() if is_array else re.sub(r" at 0x\w+", "", repr(part)).encode()) + b";")
    return digest.hexdigest()[:32]

"""Runs a search with a checkpoint: saves it as it goes, and takes it up again."""

import dataclasses
import time
from contextlib import ExitStack, suppress
from typing import Any, Self

import jax
import numpy as np

from jaxeda.checkpoint.former_variables import former_box
from jaxeda.checkpoint.identity import call_identity, differences, first_call_identity
from jaxeda.checkpoint.journal import Journal, Saved
from jaxeda.checkpoint.state_file import leaves_from_bytes, state_bytes, state_from_bytes
from jaxeda.core.optimizer import Optimizer
from jaxeda.core.signature import as_begun
from jaxeda.drivers.devices import precision_of
from jaxeda.drivers.minimize.search import Search
from jaxeda.drivers.minimize.session import Ended
from jaxeda.drivers.minimize.status import SPENT
from jaxeda.drivers.minimize.stepper import Stepper
from jaxeda.errors import InputError
from jaxeda.spaces.box import Box


def box_as_begun(path: Any, box: Box, x0: Any) -> Box:
    """With the variables that the saved run has, if an earlier release began it."""
    saved = None if x0 is None else Journal(path).read()
    if saved is None or not (_has_work(saved) and saved.header.get("inherited", True)):
        return box
    return former_box(box, leaves_from_bytes(saved.state, path), x0)


def _has_work(saved: Saved) -> bool:
    """A call that failed at once has left nothing to keep, and may have been corrected since."""
    return bool(saved.evaluations or saved.header.get("evaluations", True))


class Checkpointer:
    """Locks and reads the file on entry, so that a wrong one is refused before anything is compiled.

    With `afresh`, what the file holds is replaced.
    """

    def __init__(
        self, path: Any, search: Search, seed_is_repeatable: bool, args: Any = (), afresh: bool = False
    ) -> None:
        self._journal, self._search, self._session = Journal(path), search, search.session
        self._call, self._afresh = (search.plan, seed_is_repeatable, args), afresh
        self._identity = call_identity(*self._call)
        self._saved: Saved | None = None
        self._former: tuple[tuple[str, Any], ...] = ()
        self._inherited = self._has_written = False

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._journal.lock(stack)
            saved = None if self._afresh else self._journal.read()
            try:
                if saved is not None and _has_work(saved):
                    self._check(saved.header)
                    self._take_up(saved)
            except (KeyError, TypeError, IndexError, AttributeError):
                raise self._journal.refusal("is damaged") from None
            self._resources = stack.pop_all()
        return self

    def __exit__(self, *_: Any) -> None:
        with self._resources:
            self._session.end_replay()  # The result counts every saved evaluation, however the run ends.
            # What the run itself has changed, such as a log among the `args`, does not say which run it is.
            if self._has_written and (changed := differences(self._identity, call_identity(*self._call))):
                saved: Any = self._journal.read()
                saved.header["identity"] = self._identity | dict.fromkeys(changed)
                self._journal.snapshot(saved, time.monotonic())

    def _check(self, header: dict[str, Any]) -> None:
        is_first = "identity" not in header
        theirs = header["problem" if is_first else "identity"]
        ours = first_call_identity(*self._call[:2]) if is_first else self._identity
        for name in differences(theirs, ours):
            shown = name in ("method", "dimension", "dtype", "noisy")
            detail = f": {theirs[name]}, not {ours[name]}" if shown else ""
            raise self._journal.refusal(f"is the checkpoint of a run that differs in its {name}{detail}")
        self._identity |= {name: None for name in theirs if theirs[name] is None}
        self._inherited = header.get("inherited", True)

    def _take_up(self, saved: Saved) -> None:
        header, session, plan = saved.header, self._session, self._search.plan
        self._saved = saved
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
        self._has_written = True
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
            self._restore(self._state_bytes(), search.plan.optimizer(share, size), device)
            self._snapshot()

    def _restore(self, data: bytes, opt: Optimizer, device: Any) -> None:
        with precision_of(opt.bounds), jax.default_device(device):
            state = state_from_bytes(data, opt, self._journal.name)
        if not self._search.tells_violation(self._search.plan):
            state = state._replace(best_violation=None)  # As it was saved, so that the same programs serve.
        self._former = state.signature.former if state.signature else ()
        self._search.stepper = Stepper.go_on(as_begun(opt, state), device, state)

    def _state_bytes(self) -> bytes:
        """Without its fingerprints, which are in the header."""
        state: Any = self._search.stepper.state()
        end = state.signature.digested.index("variables")
        cut = {
            "digests": np.asarray(state.signature.digests)[:end],
            "digested": state.signature.digested[:end],
        }
        signature = dataclasses.replace(state.signature, **cut, former=self._former)
        return state_bytes(state._replace(signature=signature))

    def _between_steps(self) -> None:
        session = self._session
        if not session.replaying and (session.status is not None or self._journal.snapshot_is_due()):
            self._snapshot()

    def _snapshot(self) -> None:
        began, search, session = time.monotonic(), self._search, self._session
        incumbent, point = session.incumbent, session.incumbent.best_x
        header = {
            "identity": self._identity,
            "inherited": self._inherited,
            "budget": session.budget,
            "optimizer_budget": search.stepper.opt.budget,
            "population_size": search.stepper.opt.population_size,
            "evaluations": incumbent.count,
            "batches": session.batches,
            "best": None if point is None else [point.tolist(), np.asarray(incumbent.best).tolist()],
            "memory": search.memory,
        }
        self._journal.snapshot(Saved(header, self._state_bytes(), []), began)
        self._has_written = True

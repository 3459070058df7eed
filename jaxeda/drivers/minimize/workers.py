"""Calls a slow function in other processes. They import this module, so it does not import JAX."""

import gc
import itertools
import os
import pickle
import platform
import random
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from jaxeda.core.source import is_library
from jaxeda.drivers.minimize.failure import Failure, caught
from jaxeda.drivers.minimize.incumbent import Incumbent, checked_values
from jaxeda.drivers.waits import first_finished
from jaxeda.errors import InputError


class Call(NamedTuple):
    """A function with its extra arguments, in a form that can be sent to another process."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]

    def __call__(self, point: Any) -> Any:
        return self.fun(point, *self.args)


_packed: bytes
_call: Callable[[Any], Any] | None = None


def _start_worker(packed: bytes) -> None:
    global _packed
    # Ctrl-C reaches every process of the terminal. The parent answers it, and ends the workers.
    signal.signal(signal.SIGINT, lambda *_: None)
    _packed = packed


def _evaluate(point: Any) -> Any:
    return caught(_unpack_and_call, point)


def _unpack_and_call(point: Any) -> Any:
    global _call
    _call = _call or pickle.loads(_packed)  # Not at the start, where an error would only break the pool.
    return _call(point)


def value_of(call: Call | Callable[[Any], Any], point: Any) -> float:
    """Checked where it is computed, since what is no number may not pickle."""
    value = call(point)
    return value if type(value) is float else float(checked_values(value, ()))


class OwnNoise:
    """A noisy function. A copy in another process seeds its generators anew, or all would draw alike."""

    def __init__(self, call: Callable[[Any], Any]) -> None:
        self._call, self._home = call, (platform.node(), os.getpid())

    def __call__(self, point: Any) -> Any:
        if (here := (platform.node(), os.getpid())) != self._home:
            self._home = here
            for generator in _generators([self._call, np.random.random, random.random]):
                if isinstance(generator, random.Random):
                    generator.seed()
                else:
                    generator.state = type(generator)().state
        return self._call(point)


def _generators(unseen: list[Any]) -> Iterator[Any]:
    """NumPy's and Python's, as far as these objects lead. The way ends at the globals of a library."""
    seen = {}
    while unseen:
        if id(one := unseen.pop()) in seen:
            continue
        seen[id(one)] = one
        if issubclass(type(one), np.random.BitGenerator | random.Random):
            yield one
        elif not (type(one) is dict and "__spec__" in one and is_library(str(one.get("__name__")))):
            unseen += gc.get_referents(one)


@contextmanager
def process_pool(call: Callable[[Any], Any], count: int, x64: bool) -> Iterator[Any]:
    """Fresh processes, since forking JAX can deadlock. Loky's need no `__main__` guard, and take lambdas."""
    import cloudpickle
    import loky

    try:
        packed = cloudpickle.dumps(call)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(
            f"the function cannot be sent to worker processes: {error}. For threads, pass "
            "workers=concurrent.futures.ThreadPoolExecutor().map"
        ) from None
    # A worker whose function uses JAX would else claim three quarters of a GPU's memory for itself.
    preallocate = os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    environment = {"JAX_ENABLE_X64": str(int(x64)), "XLA_PYTHON_CLIENT_PREALLOCATE": preallocate}
    pool = loky.ProcessPoolExecutor(count, initializer=_start_worker, initargs=(packed,), env=environment)
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()


def pool_values(
    pool: Any, count: int, rows: np.ndarray, points: Sequence[Any], incumbent: Incumbent
) -> list[Any]:
    """No call waits in a queue, so a run can stop soon and still count every call that was made."""
    outcomes: dict[int, Any] = {}
    best_before = incumbent.best_x
    waiting = iter(range(len(rows)))
    running: dict[Future[Any], int] = {}
    while True:
        if not outcomes or not incumbent.should_stop():
            for i in itertools.islice(waiting, count - len(running)):
                running[pool.submit(_evaluate, points[i])] = i
        if not running:
            break
        returned = {running.pop(future): future.result() for future in first_finished(running)}
        for i in sorted(returned, key=lambda i: isinstance(returned[i], Failure)):
            outcomes[i] = entered(rows[i], returned[i], incumbent)
    in_order = [outcomes[i] for i in range(len(outcomes))]
    if incumbent.best_x is not best_before:  # Among equals the first row wins, whichever call finished first.
        incumbent.best_x = rows[list(map(incumbent.is_best, in_order)).index(True)]
    return in_order


def entered(row: np.ndarray, returned: Any, incumbent: Incumbent) -> Any:
    """The outcome of a call that was made elsewhere."""
    if isinstance(returned, Failure):
        returned.raise_again()
    return incumbent.add(row, returned)

import pickle
import threading
import traceback

import numpy as np
import pytest

import jaxeda
from jaxeda.drivers.minimize.failure import caught

BOX = [(-5, 5)] * 3


class TwoArguments(Exception):
    def __init__(self, code, text):
        super().__init__(f"{code}: {text}")
        self.code = code


class Prefixed(ValueError):
    def __init__(self, text):
        super().__init__(f"solver: {text}")


class HoldsALock(OSError):
    def __init__(self, text):
        self.lock, self.text = threading.Lock(), text

    def __str__(self):
        return f"{self.text} {self.lock.locked()}"


def local_class(text):
    class Local(KeyError):
        lock = threading.Lock()

    return Local(text)


@pytest.mark.parametrize(
    ("error", "kind"),
    [
        (TwoArguments(7, "mesh"), TwoArguments),
        (Prefixed("mesh"), Prefixed),
        (HoldsALock("mesh"), HoldsALock),
        (RuntimeError("mesh", threading.Lock()), RuntimeError),
        (local_class("mesh"), KeyError),
        (FileNotFoundError(2, "no", "mesh"), FileNotFoundError),
        (SystemExit("mesh"), SystemExit),
        (ExceptionGroup("mesh", [TwoArguments(7, "mesh")]), Exception),
    ],
)
def test_type_text_and_traceback_survive_pickling(error, kind):
    def simulate(_):
        raise error

    arrived = pickle.loads(pickle.dumps(caught(simulate, None))).error
    assert isinstance(arrived, kind) and type(arrived).__name__ == type(error).__name__
    assert str(arrived) == str(error) and getattr(arrived, "code", None) == getattr(error, "code", None)
    assert "in simulate" in "".join(traceback.format_exception(arrived))


def test_they_arrive_from_a_worker_process():
    class SimulatorError(Exception):
        def __init__(self, code, text):
            super().__init__(f"{code}: {text}")

    def simulate(x):
        raise SimulatorError(7, "the mesh is bad")

    with pytest.raises(SimulatorError, match="7: the mesh is bad") as raised:
        jaxeda.minimize(simulate, BOX, method="emna", budget=1001, workers=2)
    assert "in simulate" in str(raised.value.__cause__)


def test_a_map_does_not_swallow_stop_iteration():
    with pytest.raises(StopIteration):
        jaxeda.minimize(lambda x: next(iter(())), BOX, method="emna", budget=1001, workers=map)


@pytest.mark.parametrize(
    "more", [{}, {"vectorized": True}, {"workers": map}, {"noisy": True, "budget": 1069}]
)
def test_minus_infinity_ends_the_run(more):
    def pit(x):
        return np.where(x[..., 0] > 2, -np.inf, -x[..., 0])

    result = jaxeda.minimize(pit, BOX, **{"method": "emna", "budget": 1001, **more})
    assert result.fun == -np.inf and result.x[0] > 2 and result.nfev < 200
    assert (result.status, result.success) == (5, False) and "-inf" in result.message

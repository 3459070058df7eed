import dataclasses
import enum
import errno
import functools
import linecache
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import equinox as eqx
import filelock
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse

import jaxeda
from jaxeda import Choice, atomic
from jaxeda.core.fingerprint import fingerprint, source_fingerprint

BOX = [(-5, 5)] * 3
solve = functools.partial(jaxeda.minimize, method="emna", budget=1001, jit=False, callback=lambda _: True)


class Kernel:
    def __init__(self, width):
        self.width, self.tags = width, {"a", "b", "c"}


@dataclasses.dataclass
class Config:
    depth: int = 1

    @property
    def twice(self):
        return 2 * self.depth


class Colour(enum.Enum):
    RED, BLUE = 1, 2


class Layer(eqx.Module):
    w: np.ndarray
    name: str = eqx.field(static=True)


def values():
    """No two are the same. `repr` shows most of them with an address, in hash order or cut short."""
    long = np.zeros(5000)
    return [
        *(1, 1.0, True, "1", None, {"a", "b", "c"}, {"a", "b"}, {"a": 1, "b": 2}, {"a": 2, "b": 1}),
        *(long, np.where(np.arange(5000) == 2500, 1e-300, 0), long.reshape(2, -1), jax.random.key(0)),
        *(jax.random.key(1), sparse.eye_array(900), 2 * sparse.eye_array(900), Path("a"), Path("b")),
        *(pd.DataFrame({"a": long}), pd.DataFrame({"b": long}), np.float32, np.dtype(int), np.dtype(float)),
        *(lambda v: v * v, lambda v: v + v, lambda v: lambda: v, *(lambda v, k=k: v * k for k in (1, 2))),
        *map(lambda k: lambda v: f"{v * k:>{k}}", (1, 2)),
        *(
            np.tanh,
            np.exp,
            jnp.tanh,
            jax.nn.relu,
            jax.nn.gelu,
            abs,
            jax.jit(lambda v: -v),
            jax.jit(lambda v: v),
        ),
        *(functools.partial(np.round, decimals=n) for n in (1, 2)),
        *(Kernel(1), Kernel(2), Kernel, Config(1), Config(2), Config, *Colour),
    ]


def test_fingerprints_tell_values_apart_and_are_the_same_in_another_process():
    ours = list(map(fingerprint, values()))
    assert None not in ours and len(set(ours)) == len(ours)
    code = "import runpy, sys; m = runpy.run_path(sys.argv[1]); print(*map(m['fingerprint'], m['values']()))"
    done = subprocess.run(
        [sys.executable, "-c", code, __file__], env=os.environ | {"PYTHONHASHSEED": "7"}, capture_output=True
    )
    assert done.stdout.decode().split() == ours


def test_a_fingerprint_is_the_same_in_every_release_and_version_of_python():
    """Files hold them. The digest was computed on Python 3.11 and on 3.15."""
    assert (
        fingerprint([Kernel(1), Config(2), Colour.RED, values()[23:32], np.arange(3.0)])
        == "07a2d5fad963f4daf48dea2c9ce3942c"
    )


def cell(text, namespace, monkeypatch):
    """As a notebook runs one: its source is in `linecache` and in no file."""
    name = f"<cell {len(namespace)} {hash(text)}>"
    monkeypatch.setitem(linecache.cache, name, (len(text), None, text.splitlines(True), name))
    exec(compile(text, name, "exec"), namespace)
    return namespace


@pytest.mark.parametrize("has_source", [True, False])
def test_a_class_without_a_file_counts_with_its_helpers(has_source, monkeypatch):
    def defined(*texts):
        namespace = {"__name__": "__main__", "jaxeda": jaxeda}
        for text in texts:
            cell(text, namespace, monkeypatch) if has_source else exec(text, namespace)
        return source_fingerprint(namespace["Mine"])

    mine = f"class Mine(jaxeda.EMNA):\n    def move{has_source}(self, x):\n        return helper(x)\n"
    first = defined("def helper(x): return x + 1", mine)
    assert first == defined("budget = 5", "\n\ndef helper(x):\n    return x + 1  # A remark.", mine)
    assert first != defined("def helper(x): return x - 1", mine)
    assert first != defined("def helper(x): return x + 1", mine.replace("(x)", "(-x)"))


def test_a_file_that_was_edited_after_its_import_is_not_taken_for_what_runs(tmp_path):
    def loaded(text):
        (file := tmp_path / "mine.py").write_text(text)
        exec(compile(text, str(file), "exec"), namespace := {"__name__": "__main__"})
        return namespace["step"]

    before, after = loaded("def step(x): return x * 31"), loaded("def step(x): return x * 320")
    assert fingerprint(before) != fingerprint(after)


def subclass(factor):
    class Mine(jaxeda.EMNA):
        def factor(self):
            return factor

    return Mine


def model(**leaves):
    return {
        "x0": {"w": np.zeros(3), "act": "tanh", "key": jax.random.key(0), "on": np.ones(2, bool)} | leaves
    }


def limited(value):
    matrix = sparse.csr_array(([1.0, value], ([0, 0], [0, 2])))
    return {"bounds": BOX, "constraints": optimize.LinearConstraint(matrix, -50, 50)}


def choices(*listed):
    return {"bounds": {"c": Choice(listed), "x": (0, 1)}}


SPACES = [
    (model(), model(act="exp"), r"frozen leaf x\['act'\]"),
    (model(), model(key=jax.random.key(1)), r"frozen leaf x\['key'\]"),
    (model(), model(on=np.zeros(2, bool)), r"frozen leaf x\['on'\]"),
    ({"x0": Layer(np.zeros(3), "a")}, {"x0": Layer(np.zeros(3), "b")}, "static fields"),
    (choices(np.sin, Kernel(1)), choices(Kernel(1), np.sin), r"choices for x\['c'\]"),
    (choices(np.sin, Kernel(1)), {"bounds": {"c": jaxeda.Integer(0, 1), "x": (0, 1)}}, "variables"),
    ({"bounds": BOX, "method": subclass(1)}, {"bounds": BOX, "method": subclass(2)}, "algorithm's source"),
]
CALLS = [
    ({"bounds": BOX, "args": (np.ones(2000), 1)}, {"bounds": BOX, "args": (np.ones(2000), 2)}, r"args\[1\]"),
    ({"bounds": BOX, "args": (1,)}, {"bounds": BOX}, "number of args"),
    (limited(1.0), limited(2.0), "constraints"),
]


@pytest.mark.filterwarnings("ignore:not searched")
@pytest.mark.parametrize(("first", "second", "part"), SPACES + CALLS)
def test_minimize_refuses_another_run_and_names_the_difference(first, second, part, tmp_path):
    began = solve(lambda *_: 1.0, checkpoint=(path := tmp_path / "run"), **first)
    before = path.read_bytes()
    with pytest.raises(jaxeda.InputError, match=f"differs in its {part}"):
        solve(lambda *_: 1 / 0, checkpoint=path, **second)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]
    assert solve(lambda *_: 1.0, checkpoint=path, **first).nfev > began.nfev


@pytest.mark.parametrize(("first", "second", "part"), SPACES)
def test_so_does_restore(first, second, part, tmp_path):
    def optimizer(bounds=None, x0=None, method=jaxeda.EMNA):
        return method(bounds or jaxeda.Box(-1, 1, like=x0), budget=1001, population_size=4)

    jaxeda.save(tmp_path / "run", optimizer(**first).init(jax.random.key(0)))
    with pytest.raises(jaxeda.InputError, match=f"differs in its {part}"):
        jaxeda.restore(tmp_path / "run", optimizer(**second))
    assert jaxeda.restore(tmp_path / "run", optimizer(**first)).evaluations == 0


def test_restore_does_not_swap_the_frozen_text_of_x0_for_that_of_the_bounds(tmp_path):
    boxes = (jaxeda.Box(-1, 1, like=model(act=act)["x0"]) for act in ("tanh", "exp"))
    tanh, exp = (jaxeda.EMNA(box, budget=1001, population_size=4) for box in boxes)
    jaxeda.save(tmp_path / "run", tanh.init(jax.random.key(0), model(act="exp")["x0"]))
    with pytest.raises(jaxeda.InputError, match="act"):
        jaxeda.restore(tmp_path / "run", tanh)
    assert jaxeda.restore(tmp_path / "run", exp).best_x["act"] == "exp"


def test_args_that_the_run_changes_or_that_have_no_value_do_not_stop_it(tmp_path):
    def logged(x, log, *_):
        log.append(x)
        if len(log) == 7:
            raise KeyboardInterrupt
        return 1.0

    log, counts = [], []
    for width in range(3):
        args = log, np.random.default_rng(), Kernel(width)
        counts.append(solve(logged, BOX, args=args, checkpoint=tmp_path / "run").nfev)
    assert counts[0] == 6 < counts[1] < counts[2]


def test_a_file_in_use_is_refused_to_another_thread_also_through_a_link(tmp_path):
    def second_job(_):
        job = ThreadPoolExecutor(1).submit(solve, lambda x: 1 / 0, BOX, checkpoint=tmp_path / "link")
        with pytest.raises(jaxeda.InputError, match=r"another jaxeda is writing to .*link"):
            job.result()
        return True

    (tmp_path / "link").symlink_to(tmp_path / "run")
    began = solve(np.sum, BOX, checkpoint=tmp_path / "run", callback=second_job)
    assert solve(np.sum, BOX, checkpoint=tmp_path / "link").nfev > began.nfev > 0


HOLDER = """
import os, subprocess, sys, pathlib
from jaxeda.atomic import locked
with locked(pathlib.Path(sys.argv[1]), "run"):
    subprocess.Popen([sys.executable, "-c", "import sys; sys.stdin.read()"], close_fds=False)
    if not os.fork():
        print(flush=True)
    sys.stdin.read()
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_lock_dies_with_its_process_though_its_children_live(tmp_path):
    command = [sys.executable, "-c", HOLDER, tmp_path / "lock"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with (
            pytest.raises(jaxeda.InputError, match="another jaxeda"),
            atomic.locked(tmp_path / "lock", "run"),
        ):
            pass
        holder.send_signal(signal.SIGKILL)
        holder.wait()
        with atomic.locked(tmp_path / "lock", "run"):
            assert (tmp_path / "lock").exists()


def test_in_a_read_only_folder_a_finished_run_opens_and_no_other_begins(tmp_path, monkeypatch):
    def read_only(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    done = solve(np.sum, BOX, checkpoint=(path := tmp_path / "run"), callback=None)
    before = path.read_bytes()
    monkeypatch.setattr(filelock.FileLock, "acquire", read_only)
    assert solve(np.sum, BOX, checkpoint=path, callback=None).fun == done.fun
    with pytest.raises(jaxeda.InputError, match=r"Cannot write .*Read-only"):
        solve(np.sum, BOX, checkpoint=path, budget=2000)
    assert path.read_bytes() == before


@pytest.mark.parametrize(("busy_for", "content"), [(5, b"new"), (99, b"old")])
def test_replacing_a_file_that_windows_holds_is_tried_again(busy_for, content, tmp_path, monkeypatch):
    def held(*paths):
        if len(pauses) < busy_for:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(*paths)

    replace, pauses = os.replace, []
    (path := tmp_path / "file").write_bytes(b"old")
    monkeypatch.setattr(os, "replace", held)
    monkeypatch.setattr(atomic.time, "sleep", pauses.append)
    try:
        with atomic.replacing(path) as stream:
            stream.write(b"new")
    except PermissionError as error:
        assert error.filename == str(path) and 1 < sum(pauses) < 10
    assert path.read_bytes() == content and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(("name", "other"), [("run[1]", "run[1].2"), ("x" * 200 + "a", "x" * 200 + "b")])
def test_files_of_like_names_share_no_lock_and_no_drafts(name, other, tmp_path):
    own, theirs = (atomic.companion(tmp_path / one, "00.partial") for one in (name, other))
    own.touch()
    theirs.touch()
    atomic.remove_drafts(tmp_path / name)
    assert list(tmp_path.iterdir()) == [theirs]

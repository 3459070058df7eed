import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import jax
import pandas as pd
import pytest

from jaxeda._jax import cache
from jaxeda.cli import campaign
from jaxeda.cli.app import main
from jaxeda.errors import InputError
from jaxeda.results.folder import read_folder

USERS_CODE = Path(__file__).parents[1] / "experiments" / "users_code.py"
WALK = ["run", f"{USERS_CODE}:Walk", "--problem", f"{USERS_CODE}:bowl", "--dim", "2"]


@pytest.fixture
def jaxeda(tmp_path, monkeypatch, capsys):
    """The command line in this process, which must leave JAX's cache settings alone."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(campaign, "use_compilation_cache", lambda: None)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["jaxeda", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return call


def start(folder, *arguments, code=""):
    """The command line in a process of its own, with its cache inside `folder`."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    homes = {"HOME": str(folder), "XDG_CACHE_HOME": str(folder / "cache")}
    command = [sys.executable, "-c", f"{code}\nfrom jaxeda.cli.app import main; main()", *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, cwd=folder, env=inherited | homes, **pipes)


def saved(folder):
    try:
        return len(read_folder(folder))
    except (InputError, OSError):  # The folder is still being made.
        return 0


def test_run_and_reproduce_print_the_papers_figures(jaxeda):
    task = ["eda-r1m", "--functions", "9", "--dim", "30", "--seeds", "2"]
    code, out, _ = jaxeda("reproduce", *task)
    errors = pd.read_csv("reproduction/runs.csv")["error"]
    ours = [f"{value:.2e}" for value in errors.agg(["mean", "std", "median", "min", "max"])]
    *row, theirs, _, verdict = re.search("^F9.*", out, re.MULTILINE)[0].split()
    assert (code, row) == (0, ["F9", "2", *ours[:2]])
    assert f"{verdict} 1" in out and "quick version" in out and "Liang" in out

    code, out, err = jaxeda("run", *task, "--stop-at", "1e-8", "--out", "reproduction")
    assert re.search("^F9.*", out, re.MULTILINE)[0].split() == ["F9", *ours, theirs]
    assert "2 of 2 runs are already" in err


def test_a_study_file_with_a_flag_over_it(jaxeda, tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study/a.toml").write_text(
        f"algorithms = [{{name = '{USERS_CODE}:Walk', label = '[bold]$x'}}]\n"
        "suite = 'cec2021'\nsetting = ['000', '011']\nfunctions = 1\ndim = 10\n"
        "budget = 20\nseeds = 9\nout = 'o'"
    )
    code, out, _ = jaxeda("run", "study/a.toml", "--seeds", "2")
    assert code == 0 and "[bold]$x on CEC 2021, setting 011, D = 10" in out and "published" not in out
    assert read_folder("study/o")["setting"].tolist() == ["000", "000", "011", "011"]


def test_list(jaxeda):
    assert re.search(r"(?s)ide-eda +LSHADE.*cec2018 +1,3-30 +10,30,50,100 +51", jaxeda("list")[1])
    assert re.search(r"population_size +300", jaxeda("list", "mls-eda")[1])
    assert re.search(r"printed +cec2018 +30, 50, 100 +Appendix C", jaxeda("reproduce", "e3-eda", "--list")[1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run acsda", "'acseda'"),
        ("run jso", "give --dim"),
        ("run jso --dim 7", "10, 20, 30"),
        ("run jso --dim 10 --functions 31", "29, 30"),
        ("run jso --dim 10 --suite cec2015", "cec2014"),
        ("run jso --dim 10 --setting 011", "cec2021"),
        ("run jso --dim 10 --suite cec2021 --setting 2", "011"),
        ("run jso --dim 10 --seeds 0", "--seeds"),
        ("run jso --dim 10 --budget -5", "--budget"),
        ("run jso,population_size=1 --dim 10", "population_size"),
        ("run jso --dim 10 --functions 1 --device abacus", "cpu"),
        ("run jso --dim 10 --functions 1 --placement vamp", "'vmap'"),
        ("run jso --dim 10 --cec-data nowhere", "nowhere"),
        ("run absent.toml", "absent.toml: No such file"),
        ("reproduce jso --dim 30", "acseda"),
        ("reproduce mls-eda --dim 30 --ablations --experiment leaders", "does not go with"),
        ("reproduce ide-eda --dim 30 --experiment complexity --seeds 2", "does not take --seeds"),
    ],
)
def test_bad_input_gets_one_message(jaxeda, tmp_path, arguments, message):
    code, out, err = jaxeda(*arguments.split())
    assert (code, out, err.count("\n")) == (1, "", 1)
    assert message in err
    assert not any(tmp_path.iterdir())


def test_help_does_not_import_jax(tmp_path):
    out, err = start(tmp_path, "--help", code="import sys; sys.modules['jax'] = None").communicate()
    assert "reproduce" in out and err == ""


def test_ctrl_c_and_a_kill_lose_nothing_saved(jaxeda, tmp_path):
    arguments = [*WALK, "--seeds", "1000", "--budget", "2000"]
    before = 0
    for stop, code in ((signal.SIGINT, 130), (signal.SIGKILL, -9)):
        # A shell's background job inherits an ignored SIGINT.
        listen = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
        process = start(tmp_path, *arguments, code=listen)
        while process.poll() is None and (seen := saved(tmp_path / "results")) == before:
            time.sleep(0.05)
        process.send_signal(stop)
        assert "Traceback" not in process.communicate()[1]
        assert process.returncode == code
        before = saved(tmp_path / "results")
        assert seen <= before < 1000
    assert f"{before:,} of 1,000 runs are already" in jaxeda(*arguments)[2]
    jaxeda(*arguments, "--out", "undisturbed")
    assert Path("results/runs.csv").read_bytes() == Path("undisturbed/runs.csv").read_bytes()


def test_the_cache_saves_compiling_and_mends_itself(jaxeda, tmp_path, monkeypatch):
    count_misses = (
        "import jax; jax.monitoring.register_event_listener("
        "lambda event, **_: event.endswith('cache_misses') and print('COMPILED'))"
    )

    def compiles(out):
        process = start(tmp_path, *WALK, "--seeds", "2", "--out", out, code=count_misses)
        printed, complaints = process.communicate()
        assert (process.returncode, complaints) == (0, "")
        assert (tmp_path / out / "runs.csv").read_bytes() == (tmp_path / "cold/runs.csv").read_bytes()
        return "COMPILED" in printed

    assert compiles("cold")
    for entry in tmp_path.rglob("*-cache"):
        entry.write_bytes(entry.read_bytes()[:100])
    (entry.parent / "xla_gpu_per_fusion_autotune_cache_dir").mkdir(exist_ok=True)  # As on a GPU.
    assert compiles("damaged")
    assert not compiles("warm")

    # Nobody, not even root, can make a folder under a file.
    monkeypatch.setattr(cache, "user_cache_path", lambda _: tmp_path / "cold/runs.csv")
    monkeypatch.setattr(campaign, "use_compilation_cache", cache.use_compilation_cache)
    monkeypatch.setattr(type(jax.config), "values", jax.config.values | {"jax_compilation_cache_dir": None})
    code, _, complaints = jaxeda(*WALK, "--seeds", "2", "--out", "unwritable")
    assert (code, complaints) == (0, "")
    assert Path("unwritable/runs.csv").read_bytes() == Path("cold/runs.csv").read_bytes()

import json

import numpy as np
import pytest
from synthetic_runs import AWKWARD, synthetic_runs

from jaxeda.analysis import ResultsWarning, export_results, read_results
from jaxeda.errors import InputError
from jaxeda.protocols import official_checkpoints

ERRORS = np.outer(np.arange(14, 0, -1), [1.5, 2.25, 0])


def text(errors, separator=" "):
    return "".join(separator.join(f"{error:.4e}" for error in row) + "\n" for row in errors)


def test_official_checkpoints():
    assert list(official_checkpoints("cec2017", 30)[[0, 3, 4, 13]]) == [3000, 15_000, 30_000, 300_000]
    assert list(official_checkpoints("cec2022", 10)[[0, 1, 5, 10, 15]]) == [200, 316, 2000, 20_000, 200_000]
    assert list(official_checkpoints("cec2021", 20)[[0, 5, 10, 15]]) == [125, 2500, 50_000, 1_000_000]


FORMS = {
    "clean": text(ERRORS),
    "commas": text(ERRORS, ", "),
    "decimal commas": text(ERRORS, "\t").replace(".", ","),
    "semicolons": text(ERRORS, ";").replace(".", ","),
    "title": "My results on F7\nRun 1 Run 2 Run 3\n\n" + text(ERRORS),
    "comments": "% made by DE\n" + text(ERRORS) + "# end\n",
    "a row a run": text(ERRORS.T),
}


@pytest.mark.parametrize("form", FORMS)
def test_competition_files_as_people_save_them(tmp_path, form):
    (tmp_path / "L_SHADE_7_30.txt").write_text(FORMS[form], "utf-16")
    runs = read_results(tmp_path / "L_SHADE_7_30.txt", curves=True)
    assert list(runs.iloc[0][["algorithm", "function", "dim", "budget"]]) == ["L_SHADE", "7", 30, 300_000]
    assert list(runs["error"]) == [1.5, 2.25, 0]
    assert np.array_equal(np.column_stack(runs["checkpoint_errors"].tolist()), ERRORS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text(ERRORS[:13]), "13 rows"),
        (text(ERRORS[:13]) + "1 2\n", "row 14: 2 numbers"),
        (text(ERRORS[:13]) + "1 x 0\n", "row 14, column 2: 'x' is not a number"),
        (text(ERRORS[::-1]), "run 1: the error rises"),
    ],
    ids=["short", "ragged", "word", "rising"],
)
def test_broken_competition_files(tmp_path, content, message):
    (tmp_path / "DE_1_10.txt").write_text(content)
    with pytest.raises(InputError, match=f"DE_1_10.txt.*{message}"):
        read_results(tmp_path)


@pytest.mark.parametrize(
    ("suite", "setting", "lines"), [("cec2017", "", 14), ("cec2021", "011", 16), ("cec2022", "", 17)]
)
def test_competition_files_round_trip(tmp_path, suite, setting, lines):
    runs = synthetic_runs([*AWKWARD, ".."], (3, 6), seeds=3, suite=suite).assign(setting=setting)
    paths = export_results(runs, tmp_path, "competition")
    assert {path.parent for path in paths} == {tmp_path / suite}
    solved = np.loadtxt(paths[1])
    assert solved.shape == (lines, 3)
    assert list(solved[min(lines, 16) - 1]) == [1e-8 if suite == "cec2022" else 0] * 3
    read = read_results(tmp_path, algorithms=[*AWKWARD, ".."], curves=True)
    columns = ["algorithm", "suite", "setting", "function", "seed", "error", "budget", "checkpoint_errors"]
    for column in columns + ["solved_at"] * (suite == "cec2022"):
        assert np.array_equal(read[column].tolist(), runs[column].tolist()), column


def test_iohanalyzer_files(tmp_path):
    runs = synthetic_runs(["a/b"], (6,), seeds=2)
    export_results(runs, tmp_path, "iohanalyzer")
    (path,) = tmp_path.glob("cec2017/*/*.json")
    index = json.loads(path.read_text())
    assert (index["algorithm"]["name"], index["function_id"], index["maximization"]) == ("a/b", 6, False)
    (scenario,) = index["scenarios"]
    blocks = (path.parent / scenario["path"]).read_text().split("evaluations raw_y\n")[1:]
    for entry, block, run in zip(scenario["runs"], blocks, runs.itertuples(), strict=True):
        points = dict(np.loadtxt(block.splitlines()))
        assert points.pop(1) == max(map(max, runs["checkpoint_errors"]))
        assert points == {**dict(zip(run.checkpoints, run.checkpoint_errors, strict=True)), run.solved_at: 0}
        assert (entry["evals"], entry["best"]["evals"]) == (list(points)[-1], run.solved_at)


def test_export_refuses_what_it_cannot_write_faithfully(tmp_path):
    runs = synthetic_runs(seeds=1)
    with pytest.raises(InputError, match="no errors at checkpoints"):
        export_results(runs.drop(columns="checkpoint_errors"), tmp_path, "competition")
    with pytest.raises(InputError, match="not on a CEC suite"):
        export_results(runs.assign(suite=""), tmp_path, "competition")
    with pytest.warns(ResultsWarning, match="official budget"):
        export_results(runs.assign(budget=500), tmp_path, "competition")
    with pytest.raises(InputError, match="not empty"):
        export_results(runs, tmp_path, "competition")

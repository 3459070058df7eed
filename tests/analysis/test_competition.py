"""The competition from end to end: records at even steps, the U-score, its files, and the winners' runs."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxeda
from jaxeda import analysis
from jaxeda.analysis import ResultsWarning, tables
from jaxeda.analysis.report import contents
from jaxeda.cli.app import app
from jaxeda.errors import InputError
from jaxeda.experiments.study.campaign import run_campaign
from jaxeda.experiments.study.study import parse_study
from jaxeda.kernels.selection import least_up_to
from jaxeda.protocols import official_checkpoints
from jaxeda.results.folder import read_folder
from jaxeda.results.records import even_checkpoints, even_part
from jaxeda.results.winners import ENTRANTS, winners_runs

TESTS = Path(__file__).parents[1]
USERS_CODE = TESTS / "experiments" / "users_code.py"
pytestmark = pytest.mark.filterwarnings("ignore::jaxeda.analysis.ResultsWarning")


def direct_count(curves):
    """The rules, pair by pair."""
    points = np.zeros((2, len(curves)))
    for (i, a), (j, b) in itertools.combinations(enumerate(curves), 2):
        level = max(a[-1], b[-1])
        times = [next(n for n, error in enumerate(curve) if error <= level) for curve in (a, b)]
        for row, (mine, theirs) in zip(points, [(a[-1], b[-1]), times], strict=True):
            row[[i, j]] += (0.5, 0.5) if mine == theirs else (mine < theirs, theirs < mine)
    return points


def recorded_runs(labels=("a", "b"), functions=(1, 3), seeds=3, step=300, budget=300_000):
    random, points = np.random.default_rng(step), even_checkpoints(step, budget)
    rows = []
    for label, function, seed in itertools.product(labels, functions, range(seeds)):
        errors = np.maximum(np.round(20 - random.uniform(10, 30) * points / budget), 0)
        rows.append((label, str(function), seed, errors[-1], points, errors))
    columns = ["algorithm", "function", "seed", "error", "checkpoints", "checkpoint_errors"]
    return pd.DataFrame(rows, columns=columns).assign(suite="cec2017", dim=30, budget=budget)


def command(*words):
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    return " ".join(result.output.split())


def test_a_study_records_the_best_error_after_every_step(tmp_path):
    values = {"algorithms": [f"{USERS_CODE}:Walk"], "problem": f"{USERS_CODE}:bowl", "dim": 2, "seeds": 2}
    values["budget"] = 401
    run_campaign(parse_study(values | {"record_every": "2D"}), tmp_path / "even")
    run_campaign(parse_study(values), tmp_path / "usual")
    even, usual = (read_folder(tmp_path / name, curves=True).iloc[1] for name in ("even", "usual"))
    assert even["checkpoints"].tolist() == [1, *range(4, 401, 4), 401]
    at = np.isin(even["checkpoints"], usual["checkpoints"])
    np.testing.assert_allclose(even["checkpoint_errors"][at], usual["checkpoint_errors"], rtol=1e-12)

    run_campaign(parse_study(values | {"record_every": 4, "seeds": 3}), tmp_path / "even")
    assert len(read_folder(tmp_path / "even")) == 3
    for folder, step, there in [("even", None, "4"), ("even", 8, "4"), ("usual", 4, '"not given"')]:
        with pytest.raises(InputError, match=f"--record-every is {there} there"):
            run_campaign(parse_study(values | {"record_every": step}), tmp_path / folder)


@pytest.mark.parametrize(
    ("step", "message"),
    [(0, "whole number"), (2.5, "whole number"), ("D", "whole number"), (True, "whole number"),
     (10**6, "more than the budget"), (9, "limit is 10,000. Give at least 10")],
)  # fmt: skip
def test_bad_steps_are_refused_before_anything_is_written(tmp_path, step, message):
    values = {"algorithms": ["emna"], "functions": 1, "dim": 10, "record_every": step}
    with pytest.raises(InputError, match=f"--record-every.*{message}"):
        run_campaign(parse_study(values), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_least_value_at_many_counts_is_that_of_all_pairs():
    random = np.random.default_rng(0)
    limits, counts = np.sort(random.integers(0, 200, 50)), random.integers(20, 220, 70)
    values = random.normal(size=70).astype(np.float32)
    expected = np.where(counts <= limits[:, None], values, np.inf).min(axis=1)
    np.testing.assert_array_equal(least_up_to(limits, counts, values), expected)


def test_even_records_are_told_from_the_suites_checkpoints():
    for step, budget, first in [(300, 300_000, 300), (1, 5, 1), (2, 7, 2), (7, 7, 7)]:
        points = even_checkpoints(step, budget)
        assert points[even_part(points)].tolist() == [*range(first, budget, step), budget]
    assert [even_part(official_checkpoints(suite, 10)) for suite in ("cec2017", "cec2022")] == [None, None]


@pytest.mark.parametrize("seed", range(5))
def test_the_points_are_those_of_a_direct_count_of_pairs(seed):
    """With ties, runs that never leave infinity, NaN, and errors that rise a little."""
    random = np.random.default_rng(seed)
    curves = np.maximum(12 - np.cumsum(random.integers(0, 3, (30, 10)), axis=1), 0.0)
    curves[:2], curves[2, :3], curves[3, -1], curves[4, 5] = np.inf, np.nan, np.nan, 0.5
    points = analysis.u_points(curves)
    np.testing.assert_array_equal(points, direct_count(np.nan_to_num(curves, nan=np.inf, posinf=np.inf)))
    assert np.sum(points) == 30 * 29


def test_a_study_sums_the_points_and_the_ranks_of_its_functions():
    runs = recorded_runs(labels=("b", "a", "c"), functions=(10, 3))
    runs.at[0, "checkpoint_errors"] = np.maximum(runs.at[0, "checkpoint_errors"], 9e-9)  # It counts as 0.
    (study,) = analysis.compare(runs)
    scores = []
    for _, rows in runs.groupby("function"):
        points = direct_count([np.floor(errors[1:]) for errors in rows["checkpoint_errors"]])
        scores.append(pd.Series(points.sum(axis=0)).groupby(rows["algorithm"].to_numpy()).sum())
    totals = study.u_score.totals
    assert totals["score"].to_dict() == sum(scores).to_dict() and totals["score"].is_monotonic_decreasing
    assert totals["rank_sum"].to_dict() == sum(score.rank(ascending=False) for score in scores).to_dict()
    assert study.u_score.functions["function"].tolist() == ["3"] * 3 + ["10"] * 3
    assert isinstance(tables.u_score_table(study).rows[0][1], tables.Best)
    assert not any("U-score" in message for message in study.warnings)


@pytest.mark.parametrize(
    ("other", "message", "members"),
    [
        (recorded_runs(["c"], step=600), "uses the 500 shared records", 3),
        (recorded_runs(["c"], functions=[1]), "leaves out F3", 3),
        (recorded_runs(["c"], seeds=4), "favours those with more", 3),
        (recorded_runs(["c"]).assign(checkpoints=np.nan, checkpoint_errors=np.nan), "leaves out c", 2),
        (recorded_runs(["c"], budget=3000), "no U-score.*differ in budget", 0),
    ],
    ids=["step", "functions", "runs", "final errors", "budget"],
)
def test_runs_that_do_not_match_are_named(other, message, members):
    with pytest.warns(ResultsWarning, match=message):
        (study,) = analysis.compare(pd.concat([recorded_runs(), other]))
    assert (len(study.u_score.totals) if study.u_score else 0) == members


def test_the_files_of_2026_have_its_layout_and_read_back(tmp_path, monkeypatch):
    runs = recorded_runs(labels=("rde26", "de_F2_5_30", "de_D10"), functions=(1, 3, 30))
    paths = analysis.export_results(runs, tmp_path / "out", "competition")
    assert [path.name for path in paths[:3]] == [f"rde26_CEC26_SOP_F{j}.txt" for j in (1, 2, 29)]
    np.testing.assert_array_equal(
        np.loadtxt(paths[1]), np.column_stack(runs["checkpoint_errors"][3:6].tolist())
    )
    assert np.loadtxt(paths[1]).shape == (1001, 3)

    back = analysis.read_results(tmp_path / "out", curves=True)
    both = runs.merge(back, on=["algorithm", "suite", "dim", "function", "seed", "error", "budget"])
    assert len(both) == len(runs) == len(back)
    for name in ("checkpoints", "checkpoint_errors"):
        np.testing.assert_array_equal(np.stack(both[f"{name}_x"])[:, 1:], np.stack(both[f"{name}_y"]))
    with pytest.warns(ResultsWarning, match="first row repeats the second"):
        assert np.loadtxt(analysis.export_results(back, tmp_path / "again", "cec2026")[0]).shape == (1001, 3)

    label, (score, *_) = next(analysis.compare(runs)[0].u_score.totals.iterrows())
    assert f"{label} {score:.1f}" in command("compare", tmp_path / "out").partition("D = 30: U-score")[2]
    monkeypatch.setattr(contents, "pictures", lambda *_: [])
    report = analysis.write_report(back, tmp_path / "report").parent
    assert f"<b>{score:.1f}</b>" in (report / "index.html").read_text("utf-8")
    assert "cec2017-d30-u-score.tex" in (report / "report.tex").read_text("utf-8")
    assert pd.read_csv(report / "tables" / "cec2017-d30-u-score.csv")["score"][0] == score


def test_each_format_takes_its_own_records_or_names_the_flag(tmp_path):
    runs = recorded_runs(labels=["a"], functions=[3], seeds=1)
    (path,) = analysis.export_results(runs, tmp_path / "old", "cec2017")
    expected = runs["checkpoint_errors"][0][official_checkpoints("cec2017", 30) // 300]
    assert path.name == "a_3_30.txt" and np.array_equal(np.loadtxt(path), expected)
    for step, format in [(600, "cec2026"), (7000, "competition")]:
        with pytest.raises(InputError, match="--record-every 10D"):
            analysis.export_results(recorded_runs(step=step), tmp_path / "refused", format)


def own_results(folder, suite, dim, functions):
    rows = [("mine", suite, function, dim, seed, 0.0) for function in functions for seed in range(3)]
    table = pd.DataFrame(rows, columns=["algorithm", "suite", "function", "dim", "seed", "error"])
    table.to_csv(path := folder / f"{suite}-{dim}.csv", index=False)
    return path


@pytest.mark.parametrize(
    ("suite", "dim", "entrants", "suspect"),
    [
        ("cec2017", 10, 2, {29, 30}),
        ("cec2018", 30, 5, {4, 25, 27, 29, 30}),
        ("cec2017", 50, 1, set()),
        ("cec2017", 100, 1, set()),
        ("cec2022", 10, 3, {9, 12}),
        ("cec2022", 20, 3, {2, 9, 12}),
    ],
)
def test_winners_join_every_study_that_has_some(tmp_path, suite, dim, entrants, suspect):
    functions = set(range(1, 13)) if suite == "cec2022" else {1, *range(3, 31)}
    runs = analysis.read_results(own_results(tmp_path, suite, dim, functions), winners=True)
    kept = runs.groupby("algorithm")["function"].agg(lambda names: set(map(int, names)))
    assert kept.tolist() == [functions - suspect] * (1 + entrants)
    assert sum("github.com/" in line for line in runs.attrs["inputs"]) == entrants
    assert (runs["budget"].dropna() == getattr(jaxeda, suite)(1, dim).budget).all()


def test_compare_credits_the_winners_and_names_what_it_leaves_out(tmp_path):
    path = own_results(tmp_path, "cec2017", 30, [4, 5, 6, 29])
    printed = command("compare", path, "--winners")
    assert "L-SRTDE (published): Stanovov and Semenkin" in printed and "as suspect: F4, F29." in printed
    assert "mine has the best mean rank" in printed and "of 6 algorithms on 2 functions" in printed
    runs = analysis.read_results(path, winners=True, algorithms=["L-SRTDE (published)"])
    assert set(runs["function"]) == {"4", "5", "6"} and runs["algorithm"].nunique() == 2
    assert set(winners_runs()["algorithm"]) == set(ENTRANTS)


def test_studies_without_winners(tmp_path):
    without, only_suspect = (
        own_results(tmp_path, "cec2014", 30, [1]),
        own_results(tmp_path, "cec2017", 10, [29]),
    )
    with pytest.raises(InputError, match=r"\(CEC 2014, D = 30\).*CEC 2017 at D = 10, 30, 50, 100"):
        analysis.read_results(without, winners=True)
    with pytest.raises(InputError, match=r"No function remains.*F29"):
        analysis.read_results(only_suspect, winners=True)
    with pytest.warns(ResultsWarning, match="CEC 2014, D = 30 has no winner's runs"):
        analysis.read_results(without, own_results(tmp_path, "cec2022", 10, [1]), winners=True)

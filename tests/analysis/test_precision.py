import numpy as np
import pandas as pd
import pytest

from jaxeda import analysis

pytestmark = pytest.mark.filterwarnings("ignore::jaxeda.analysis.ResultsWarning", "error::RuntimeWarning")

random = np.random.default_rng(0)
# A row a function: runs that all end in one local optimum, runs that scatter, and solved ones.
FULL = np.array(
    [
        *([optimum] * 12 for optimum in (123.4564321, 77.12344321, 315.24449, 300.00000012, 3.4567891234e-7)),
        *(random.lognormal(size, 1, 12) for size in (-9, -3, 0, 3, 9)),
        [0] * 12,
    ]
)


def written(form, errors=FULL):
    return np.char.mod(form, errors).astype(float)


def table(**errors):
    rows = [(a, f, e) for a, matrix in errors.items() for f, runs in enumerate(matrix, 1) for e in runs]
    return pd.DataFrame(rows, columns=["algorithm", "function", "error"])


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        *(("%.17g", form) for form in ("%g", "%.8e", "%.2e", "%.4e", "%f", "%.2f", "%.10f")),
        *[("%.8e", "%g"), ("%.7g", "%g"), ("%g", "%.4f")],
    ],
)
def test_the_same_runs_written_in_two_ways_tie_in_every_test_and_rank(ours, theirs):
    runs = table(a=written(ours), b=written(theirs))
    (c,) = analysis.compare(runs)
    tests = c.functions.query("algorithm == 'b'")
    assert (set(tests["p"]), set(tests["d"]), set(c.functions["lowest"])) == ({1}, {0}, {True})
    assert (c.signed_rank.loc["b", "ties"], list(c.friedman.ranks)) == (len(FULL), [1.5, 1.5])
    assert any("differ only by rounding" in message for message in c.warnings)
    assert set(analysis.rank_sum(runs, "b")["p"]) == {1}
    assert analysis.signed_rank(analysis.mean_errors(runs), "a").loc["b", "ties"] == len(FULL)


def test_a_difference_in_the_last_written_digit_is_still_a_win():
    (c,) = analysis.compare(table(a=FULL[:2], b=[[123.457] * 12, [77.1233] * 12]))
    assert list(c.functions.query("algorithm == 'b'")["sign"]) == ["+", "-"]
    assert c.warnings == []


def test_a_small_error_is_not_rounded_to_the_zero_of_a_file_with_significant_digits():
    (c,) = analysis.compare(table(a=[[0] * 12, [0.12345, 1.23456] * 6], b=[[2e-7] * 12, FULL[7]]))
    assert c.functions["sign"][1] == "+"


def test_a_coarse_file_blurs_only_its_own_tests():
    runs = table(a=FULL[:2], short=written("%g", FULL[:2]), b=FULL[:2] + 1e-7)
    (c,) = analysis.compare(runs)
    assert c.counts[["rank_sum_wins", "d_wins"]].to_numpy().tolist() == [[0, 0], [2, 2]]
    assert c.signed_rank["wins"].to_dict() == {"short": 0, "b": 2}
    assert list(analysis.rank_sum(runs, "a")["sign"]) == ["=", "=", "+", "+"]
    assert list(c.friedman.ranks) == [2, 2, 2]
    assert "short 6 digits" in c.warnings[0]


def test_one_short_file_among_an_algorithms_full_ones():
    (c,) = analysis.compare(table(a=FULL, b=[written("%g", FULL[0]), *FULL[1:]]))
    assert c.counts.loc["b", "rank_sum_ties"] == len(FULL)


def test_each_papers_means_keep_their_own_precision():
    printed = pd.DataFrame({"algorithm": ["three", "five"], "function": 1, "mean": [315, 315.25], "std": 0.0})
    (c,) = analysis.compare(pd.concat([table(a=[[315.2441] * 3]), printed]))
    assert list(c.functions["d"][1:]) == [0, np.inf]


def test_a_solved_run_written_as_1e_8_is_solved():
    (c,) = analysis.compare(table(a=[[0] * 12], b=[[1e-8] * 12]).assign(suite="cec2022"))
    assert c.functions["p"][1] == 1

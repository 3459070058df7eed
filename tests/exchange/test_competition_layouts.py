"""Entrants' files in miniature: their names, shapes, suites and numbering, and the limits on them."""

import gzip
import tarfile
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from jaxeda.analysis import ResultsWarning, compare, read_results
from jaxeda.errors import InputError
from jaxeda.exchange import files
from jaxeda.exchange.competition import matrices
from jaxeda.exchange.file_names import parse_name
from jaxeda.exchange.tables import sheets

pytestmark = pytest.mark.filterwarnings("ignore::jaxeda.analysis.ResultsWarning")
OURS_2021 = "algorithm,suite,function,dim,seed,error,budget\nmine,cec2021,1,10,0,5,200000\n"


def curves(rows, counts=None):
    """A column a run. The final errors are 1, 2 and 3."""
    errors = np.array([1.0, 2, 3]) + np.arange(rows - 1, -1, -1)[:, None]
    return errors if counts is None else np.vstack([errors, [counts] * 3])


@pytest.fixture(autouse=True)
def in_a_plain_folder(tmp_path_factory, monkeypatch):
    """A test's own folder is named after it, and so may mention a suite."""
    monkeypatch.chdir(tmp_path_factory.mktemp("files"))


def put(name, content, delimiter=" "):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, str):
        Path(name).write_text(content)
    elif name.endswith(".mat"):
        savemat(name, content if isinstance(content, dict) else {"Min_EV": content}, do_compression=True)
    else:
        np.savetxt(name, content, "%g", delimiter)
    return name


def facts(table, *columns):
    return table[list(columns)].drop_duplicates().to_numpy().tolist()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("L_SHADE_7_30.txt", ("L_SHADE", "7", 30)),
        ("NEW1_10.dat", ("NEW", "1", 10)),
        ("EA4eig12_20.txt", ("EA4eig", "12", 20)),
        ("NEW1_10_pop_50.txt", ("NEW_pop_50", "1", 10)),
        ("DE_1_10_F0.5.txt", ("DE_F0.5", "1", 10)),
        ("NEW_D30_S5.txt", ("NEW", "5", 30)),
        ("NEW-30D-func05.txt.gz", ("NEW", "5", 30)),
        ("RDE26_F5_Min_EV.mat", ("RDE26", "5", 0)),
        ("1234_CEC26_SOP_F29.txt", ("1234", "29", 0)),
        ("jSO/F5_D30.txt", ("jSO", "5", 30)),
        *((name, None) for name in ("notes.txt", "DE_D30.txt", "cec2017_30.txt", "CEC17_30.txt")),
    ],
)
def test_names(name, expected):
    found = parse_name(Path(name))
    assert (found and (found.label, found.function, found.dim)) == expected


@pytest.mark.parametrize(
    ("name", "matrix", "delimiter"),
    [
        ("NEW_F5_D30.txt", curves(1000, 300_000), " "),
        ("NEW_F5_D30.txt", curves(1000, 300_000).T, "\t"),
        ("NEW_F5_D30.txt", curves(1001), " "),
        ("NEW_F5_D30.txt", curves(1001, 300_000), " "),
        ("NEW_D30_S5.txt", curves(1000), ","),
        ("NEW_D30_F5.csv", curves(1000).T, ","),
        ("NEW_F5_Min_EV.mat", curves(1000), ""),
    ],
)
def test_the_layouts_since_2024(name, matrix, delimiter):
    with pytest.warns(ResultsWarning, match="--numbering cec2017"):
        runs = read_results(put(name, matrix, delimiter), curves=True)
    assert facts(runs, "algorithm", "suite", "function", "dim", "budget") == [
        ["NEW", "cec2017", "6", 30, 3e5]
    ]
    assert list(runs["error"]) == [1, 2, 3]
    assert np.array_equal(runs["checkpoints"][0], np.arange(300, 300_001, 300))
    assert np.array_equal(runs["checkpoint_errors"][0], curves(1000)[:, 0])


def test_a_count_of_evaluations_below_large_errors_is_no_error():
    matrix = np.vstack([curves(1000) * 1e6, [300_000] * 3])
    assert list(read_results(put("NEW_F1_D30.txt", matrix))["error"]) == [1e6, 2e6, 3e6]


@pytest.mark.parametrize(
    ("numbers", "options", "expected"),
    [
        ((1, 2, 29), {}, ["1", "3", "30"]),
        ((1, 3, 30), {}, ["1", "3", "30"]),
        ((1, 5), {"numbering": "cec2017"}, ["1", "5"]),
        ((1, 5), {"suites": "cec2024"}, ["1", "6"]),
        ((1, 5), {"suites": "cec2014"}, ["1", "5"]),
    ],
)
def test_the_numbering_since_2024(numbers, options, expected):
    paths = [put(f"NEW_F{number}_D30.txt", curves(1000)) for number in numbers]
    assert list(read_results(*paths, **options)["function"].unique()) == expected


def test_only_the_files_that_closed_the_gap_are_renumbered():
    put("cec2024/NEW_2_30.txt", curves(1))
    put("old/OLD_3_30.txt", curves(14))
    table = put("table.csv", "suite,function,dim,X\nCEC 2025,2,30,1\n")
    assert facts(read_results("cec2024", "old", table), "suite", "function") == [["cec2017", "3"]]
    paper = put("paper.csv", "suite,function,dim,P\ncec2017,2,30,1\n")
    assert facts(read_results("old", paper, numbering="cec2024"), "suite", "function") == [["cec2017", "3"]]


def test_2024_files_that_skip_number_2_are_refused():
    for number in (1, *range(3, 11)):
        put(f"cec2024/NEW_{number}_30.txt", curves(1))
    with pytest.raises(InputError, match="--numbering"):
        read_results("cec2024")


@pytest.mark.parametrize(
    "name", ["cec2020/OLD_1_10.txt", "CEC-2020/OLD/10/OLD_1_10.txt", "x/OLD_cec20_1_10.txt"]
)
def test_cec_2020_is_not_compared_with_cec_2021(name):
    put(name, curves(16))
    runs = read_results(name.split("/")[0], put("mine.csv", OURS_2021))
    assert facts(runs, "suite", "budget") == [["cec2020", 1e6], ["cec2021", 2e5]]


def test_sixteen_checkpoints_alone_do_not_tell_2020_from_2021():
    old, ours = put("old/OLD_1_10.txt", curves(16)), put("mine.csv", OURS_2021)
    with pytest.warns(ResultsWarning, match="--suite cec2020"):
        assert list(read_results(old)["error"]) == [1, 2, 3]
    with pytest.raises(InputError, match="--suite"):
        read_results(old, ours)
    assert facts(read_results(old, ours, suites="cec2021"), "budget") == [[2e5]]
    assert facts(read_results(old, suites="cec2020"), "budget") == [[1e6]]
    put("old/OLD_1_15.txt", curves(16))
    assert facts(read_results("old", ours), "suite", "dim") == [
        ["cec2020", 10],
        ["cec2020", 15],
        ["cec2021", 10],
    ]


@pytest.mark.parametrize(("suite", "rows"), [("cec2020", 16), ("cec2013", 11), ("cec2015", 14)])
def test_a_suite_that_we_cannot_run_is_compared_among_its_own(suite, rows):
    put(f"{suite}/A_1_10.txt", np.hstack([curves(rows)] * 3))
    put(f"{suite}/B_1_10.txt", np.hstack([curves(rows)] * 3).T + 10)
    (c,) = compare(read_results(suite))
    assert (c.suite, list(c.functions["mean"]), c.functions["sign"][1]) == (suite, [2, 12], "+")


@pytest.mark.parametrize(
    ("name", "content", "flag", "options", "errors"),
    [
        ("A_1_10.txt", curves(14)[:, :1].T, "--runs-in", {"runs_in": "rows"}, [1]),
        ("A_1_10.txt", curves(11), "--suite", {"suites": "cec2013"}, [1, 2, 3]),
        ("A_1_10.txt", curves(17), "--suite", {"suites": "mine"}, [1, 2, 3]),
        ("cec2021/A_1_10.txt", curves(16, 2e5), "--suite", {"suites": "cec2021"}, [1, 2, 3]),
        ("A_1_10.mat", {"e": curves(14), "t": curves(14) + 1}, "--column", {"columns": "t"}, [2, 3, 4]),
    ],
)
def test_a_file_that_can_mean_two_things_names_the_flag_that_settles_it(name, content, flag, options, errors):
    with pytest.raises(InputError, match=f"A_1_10.*{flag}"):
        read_results(put(name, content))
    assert list(read_results(name, **options)["error"]) == errors


def test_a_suffix_tells_variants_apart_unless_the_plain_file_is_there():
    for name in ("A1_10_pop_50.txt", "A1_10_pop_99.dat", "B_1_10.txt", "B_1_10_time.txt"):
        put(f"in/{name}", curves(16, 200_000))
    with pytest.warns(ResultsWarning, match="Skipped in in.*: B_1_10_time.txt"):
        runs = read_results("in")
    assert runs.groupby("algorithm")["error"].mean().to_dict() == {"A_pop_50": 2, "A_pop_99": 2, "B": 2}


def test_archives():
    with zipfile.ZipFile("all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(put("NEW_1_10.txt", curves(14)), "cec2014/NEW_1_10.txt")
        archive.writestr("__MACOSX/cec2014/._NEW_1_10.txt", b"\0\5")
    assert facts(read_results("all.zip"), "suite", "error") == [["cec2014", error] for error in (1, 2, 3)]
    with zipfile.ZipFile("table.zip", "w") as archive:
        archive.writestr("results/mine.csv", OURS_2021)
    assert list(read_results("table.zip")["error"]) == [5]
    with tarfile.open("all.tar.gz", "w:gz") as archive:
        archive.add("NEW_1_10.txt")
    with pytest.raises(InputError, match="Unpack it first"):
        read_results("all.tar.gz")
    Path("cut.zip").write_bytes(Path("all.zip").read_bytes()[:60])
    with pytest.raises(InputError, match="not a readable zip"):
        read_results("cut.zip")


def test_two_files_for_one_problem_are_refused():
    put("in/a/A_1_10.txt", curves(14))
    put("in/b/A_1_10.txt", curves(14))
    with pytest.raises(InputError, match="same algorithm and problem"):
        read_results("in")


@pytest.mark.parametrize("name", ["A_1_10.txt", "A_1_10.mat"])
def test_a_matrix_with_too_many_numbers_is_refused(name, monkeypatch):
    monkeypatch.setattr(matrices, "MAX_NUMBERS", 40)
    with pytest.raises(InputError, match="limit of 40 numbers"):
        read_results(put(name, curves(14)))


def test_unreadable_matlab_files():
    Path("A_1_10.mat").write_bytes(Path(put("A_1_10.mat", curves(14))).read_bytes()[:150])
    Path("B_1_10.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(512))
    put("C_1_10.mat", {"note": "text"})
    for label, cause in {"A": "damaged", "B": "-v7", "C": "no matrix"}.items():
        with pytest.raises(InputError, match=cause):
            read_results(f"{label}_1_10.mat")


@pytest.mark.parametrize("name", ["A_1_10.txt", "A_1_10.txt.gz", "A.csv", "A.csv.gz", "A.zip"])
def test_input_past_a_limit_is_refused_without_being_loaded(name, monkeypatch):
    monkeypatch.setattr(matrices, "MAX_BYTES", 2**20)
    monkeypatch.setattr(sheets, "MAX_CELLS", 1000)
    monkeypatch.setattr(files, "MAX_BYTES", 20 * 2**20)
    data = b"function,error\n" + b"1,1.500000\n" * 1_500_000 if "csv" in name else b"1.5 " * 4_000_000
    if name.endswith(".zip"):
        with zipfile.ZipFile(name, "w") as archive:
            archive.writestr("A_1_10.txt", data)
    else:
        Path(name).write_bytes(gzip.compress(data, 1) if name.endswith(".gz") else data)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit"):
            read_results(name)
        assert tracemalloc.get_traced_memory()[1] < len(data) * 0.75
    finally:
        tracemalloc.stop()

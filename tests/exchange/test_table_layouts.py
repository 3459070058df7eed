"""Tables that researchers have published, in miniature: each gives its right answer, or names its flag."""

import openpyxl
import pytest
from typer.testing import CliRunner

from jaxeda.analysis import ResultsWarning, compare, read_results, summarize
from jaxeda.cli.app import app
from jaxeda.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::jaxeda.analysis.ResultsWarning")

SUMMARY = """method,function,dims,runs,mean_error,std_error,best_error,worst_error
A,1,10,30,10,4,1,19
B,1,10,30,5,1,3,7
A,2,10,30,20,8,2,38
B,2,10,30,8,1,6,10
"""
ROWS = [(1, 900), (50, 90), (100, 1), (1, 902), (50, 92), (100, 3)]


def log(heading, rows=ROWS):
    return f"funcid,dim,{heading},error\n" + "".join(f"5,10,{at},{error}\n" for at, error in rows)


@pytest.fixture
def read(tmp_path):
    def read(text, name="A.csv", **options):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, "utf-8")
        return read_results(tmp_path / name, **options)

    return read


def means(table):
    return {f"{r.algorithm} F{r.function} D{r.dim}": r.mean for r in summarize(table).itertuples()}


@pytest.mark.parametrize(
    "headings",
    [
        "mean_error,std_error,best_error",
        "Avg. Error,SD,Best Error",
        "error_mean,error_std,error_min",
        "MeanErr,Std,Best",
    ],
)
def test_a_summary_is_compared_by_its_mean(read, headings):
    table = read(SUMMARY.replace("mean_error,std_error,best_error", headings))
    assert table[["mean", "std", "runs"]].to_numpy().tolist() == [
        [10, 4, 30],
        [5, 1, 30],
        [20, 8, 30],
        [8, 1, 30],
    ]
    assert compare(table)[0].friedman.ranks.to_dict() == {"A": 2, "B": 1}


RIGHT = {
    "dimensions in headings": (
        "Function,Best_D10,Mean_D10,Std_D10,Mean (30D),Std (30D)\nF1,1,5,2,50,3\nF3,2,7,3,,\n",
        {"A F1 D10": 5, "A F3 D10": 7, "A F1 D30": 50},
    ),
    "a column a dimension": ("function,10D,30D\n1,2,3\n", {"A F1 D10": 2, "A F1 D30": 3}),
    "labels with dimensions": (
        "function,X_D10,X_D30,Y_D10\n1,2,3,4\n",
        {"X F1 D10": 2, "X F1 D30": 3, "Y F1 D10": 4},
    ),
    "labels that only look like it": (
        "function,MOEA-2D,DE/best/1\n1,2,3\n",
        {"MOEA-2D F1 D0": 2, "DE/best/1 F1 D0": 3},
    ),
    "statistics down": (
        "Function,Metric,X,Y\nF1,Best,1,3\n,Mean,10,5\n,Std,4,1\n,Rank,2,1\n,Best,2,6\nF2,Mean,20,8\n,Std,8,1\n",
        {"X F1 D0": 10, "Y F1 D0": 5, "X F2 D0": 20, "Y F2 D0": 8},
    ),
    "statistics down one column": ("algorithm,function,stat,value\nX,1,min,1\nX,1,avg,4\n", {"X F1 D0": 4}),
    "statistics down, beside other columns": (
        "function,optimum,,X,note\n1,100,Mean,4,checked\n1,100,Std,1,\n",
        {"X F1 D0": 4},
    ),
    "an average of the algorithms": ("function,X,Y,Average\n1,2,4,3\n", {"X F1 D0": 2, "Y F1 D0": 4}),
    "an optimum beside the algorithms": ("function,optimum,X\n1,100,4\n", {"X F1 D0": 4}),
    "runs beside their summary": ("algorithm,function,run1,run2,Best,Mean\nX,1,1,3,1,2\n", {"X F1 D0": 2}),
    "a run's best error": ("function,run,best_error\n1,1,1\n1,2,3\n", {"A F1 D0": 2}),
    **{
        name: (f"algorithm,func_id,dim,run_id,{name}\nX,1,10,1,1\nX,1,10,2,3\n", {"X F1 D10": 2})
        for name in ("error_val", "ErrValue", "final_err", "abs error")
    },
    "functions across, runs down": ("run,F1,F3\n1,1,3\n2,3,5\nMean,2,4\n", {"A F1 D0": 2, "A F3 D0": 4}),
    "functions across, labels down": (
        ",f1,f2\nX,1,2\nY,3 ± 1,4 ± 1\n",
        {"X F1 D0": 1, "X F2 D0": 2, "Y F1 D0": 3, "Y F2 D0": 4},
    ),
    "functions across, statistics down": (
        ",F1,F2\nBest,1,2\nMean,3,4\nStd,1,1\n",
        {"A F1 D0": 3, "A F2 D0": 4},
    ),
    "algorithms at checkpoints": (
        "function,checkpoint,X,Y\n1,10%,9,8\n1,100%,1,2\n",
        {"X F1 D0": 1, "Y F1 D0": 2},
    ),
    "runs at checkpoints": ("function,FEs,run 1,run 2\n1,10,9,8\n1,100,1,3\n", {"A F1 D0": 2}),
}


@pytest.mark.parametrize("form", RIGHT)
def test_other_layouts(read, form):
    text, expected = RIGHT[form]
    assert means(read(text)) == expected


LOGS = {
    **{name: log(name) for name in ("milestone", "Checkpoint", "FEs", "generation", "iter", "step")},
    "by checkpoint": log("milestone", sorted(ROWS)),
    "backwards": log("milestone", ROWS[::-1]),
    "of unequal length": log("evaluations", [*ROWS[:4], ROWS[5]]),
    "numbered": "function,dim,run,evals,error\n"
    + "".join(f"5,10,{i // 3},{m},{e}\n" for i, (m, e) in enumerate(ROWS)),
}


@pytest.mark.parametrize("form", LOGS)
def test_checkpoints_are_not_runs(read, form):
    assert sorted(read(LOGS[form])["error"]) == [1, 3]


def test_a_table_named_like_a_competition_file(read):
    assert means(read(log("milestone"), "DE_5_10.txt")) == {"DE F5 D10": 2}
    assert means(read(log("milestone").replace(",", " "), "DE_5_10.txt")) == {"DE F5 D10": 2}
    assert means(read("run,error\n1,1\n2,3\n", "DE_F7_D30.csv")) == {"DE F7 D30": 2}
    assert means(read("Best Worst Mean Std\n1 9 5 2\n", "DE_7_30.txt")) == {"DE F7 D30": 5}


def test_a_name_with_a_function_does_not_make_a_table_a_matrix(read):
    assert means(read("F1,F2\n1,3\n", "DE_F1-F2_D30.csv")) == {
        "DE_F1-F2_D30 F1 D30": 1,
        "DE_F1-F2_D30 F2 D30": 3,
    }


@pytest.mark.parametrize("title", ["Error of DE", "DE, error", "Function 7 error", "run1,run2,run3"])
def test_a_title_does_not_make_a_matrix_a_table(read, title):
    for row in ("1 3 2\n", "1,3,2\n"):
        assert list(read(f"{title}\n{row * 14}", "DE_7_30.txt")["error"]) == [1, 3, 2]


def test_a_runs_total_of_evaluations_is_no_checkpoint(read):
    assert len(read(log("evaluations", [(900, 0), (400, 0), (1000, 2), (1000, 1), (700, 0)]))) == 5
    assert len(read(log("evaluations", [(1001, 3), (1002, 2), (1003, 1)]))) == 3


def test_a_column_a_function_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [[None, "milestone", "dimension", "F01", "F03"], [0, 50, 10, 20, 40], [0, 100, 10, 2, 4]]:
        book.active.append(row)
    book.save(tmp_path / "A.xlsx")
    assert means(read_results(tmp_path / "A.xlsx")) == {"A F1 D10": 2, "A F3 D10": 4}


@pytest.mark.parametrize(
    ("text", "flag", "options", "errors"),
    [
        ("function,runs,best_error,worst_error\n1,30,1,9\n", "--column", {"columns": "best error"}, [1]),
        ("function,Best,Worst,Median\n1,1,9,4\n", "--column", {"columns": "median"}, [4]),
        ("function,Best_D10,Worst_D10\n1,1,9\n", "--column", {"columns": "Worst_D10"}, [9]),
        ("function,X_best,X_mean\n1,1,9\n", "--column", {"columns": "X_best"}, [1]),
        ("function,mean,error\n1,5,0.1\n", "--column", {"columns": "error"}, [0.1]),
        ("function,seed,best_error,mean_error\n1,0,1,5\n", "--column", {"columns": "best_error"}, [1]),
        ("function,seed,fitness,time\n1,0,3,60\n", "--column", {"columns": "fitness"}, [3]),
        ("function,1000,5000\n1,9,2\n", "--column '5000'", {"columns": "5000"}, [2]),
        ("function,50,100\n1,9,2\n", "--checkpoints none", {"checkpoints": "none"}, [9, 2]),
        (log("t"), "--checkpoints 't'", {"checkpoints": "t"}, [1, 3]),
        (log("FEs", ROWS[:2]), "--checkpoints none", {"checkpoints": "none"}, [900, 90]),
        ("function,run,t,error\n1,1,1,9\n1,1,2,4\n", "--checkpoints", {"checkpoints": "t"}, [4]),
    ],
)
def test_a_table_that_can_mean_two_things_names_the_flag_that_settles_it(read, text, flag, options, errors):
    with pytest.raises(InputError, match=f"A.csv.*{flag}"):
        read(text)
    assert list(read(text, **options)["error"]) == errors


def test_a_column_that_no_input_has_is_refused(read):
    with pytest.raises(InputError, match="No input has a column 'bset'"):
        read(SUMMARY, columns="bset")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (log("milestone", ROWS[:5]), "end at different values"),
        (log("milestone", [(1, 1), (2, 5)]), "an error rises"),
        ("F1,F2\n9,9\n7,8\n5,4\n3,3\n1,2\n", "errors only fall"),
        ("run,F1,F2\n1,NaN,2\n2,1,1\n", "F1 has no value in row 2"),
        ("function,error\nF52017,1\n", "--numbering cec2024"),
    ],
)
def test_a_guess_is_never_silent(read, text, message):
    with pytest.warns(ResultsWarning, match=message):
        read(text)


def test_a_functions_name_may_hold_its_suite(read):
    table = read("function,error\nF12022,1\nF102022,1\ncec2014_f3,1\n")
    assert list(table["suite"] + " " + table["function"]) == ["cec2022 1", "cec2022 10", "cec2014 3"]
    with pytest.raises(InputError, match=r"row 2: .* another suite"):
        read("suite,function,error\ncec2017,F12022,1\n")
    assert read("suite,function,error\nuser,F12022,1\n")["function"][0] == "F12022"


def test_a_tables_name_or_folder_gives_its_suite(read):
    for name in ("DE-CEC2020.csv", "cec2020/DE.csv"):
        assert read("function,error\n1,1\n", name)["suite"][0] == "cec2020"


def test_compare_begins_with_a_line_on_each_input(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text(SUMMARY)
    (tmp_path / "C.csv").write_text(log("t"))
    (tmp_path / "D_1_30.txt").write_text("1 3 2\n")
    flags = "compare a.csv C.csv D_1_30.txt --suite cec2014 --dim 10 --checkpoints t"
    assert CliRunner().invoke(app, flags.split()).stdout.splitlines()[:3] == [
        "a.csv: A, B on CEC 2014, D = 10; F1-2; 30 runs each; means from 'mean_error' "
        "(not using best_error, worst_error).",
        "C.csv: C on CEC 2014, D = 10; F5; 2 runs each; errors from 'error' at each run's last 't'.",
        "D_1_30.txt: not used, as it has none of the chosen suites, dimensions or labels, or only repeats.",
    ]

import gzip
import re
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxeda.analysis import ResultsWarning, read_results
from jaxeda.errors import InputError
from jaxeda.exchange import files
from jaxeda.exchange.numbers import real_numbers
from jaxeda.results.folder import read_folder

pytestmark = pytest.mark.filterwarnings("ignore::jaxeda.analysis.ResultsWarning")

LONG = """algorithm,suite,function,dim,seed,error,evaluations
DE,cec2017,7,10,0,0.0012,100000
DE,cec2017,7,10,1,1234.5,100000
Müller,cec2017,7,10,0,0,100000
Müller,cec2017,7,10,1,1.234,100000
"""
SEMICOLONS = LONG.replace(",", ";").replace(".", ",")
WIDE = "function,dim,run,DE,Müller\nF7,10,0,0.0012,0\nF7,10,1,1234.5,1.234\n"
EXPECTED = [
    ["DE", "7", 10, 0, 0.0012],
    ["DE", "7", 10, 1, 1234.5],
    ["Müller", "7", 10, 0, 0],
    ["Müller", "7", 10, 1, 1.234],
]


def rows(table):
    return table[["algorithm", "function", "dim", "seed", "error"]].to_numpy().tolist()


@pytest.fixture
def save(tmp_path):
    def save(content, name="runs.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


FORMS = {
    "clean": LONG,
    **{name: LONG.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "gzip": gzip.compress(LONG.encode()),
    "windows line ends": LONG.replace("\n", "\r\n"),
    "mac line ends": LONG.replace("\n", "\r"),
    "semicolons": "sep=;\n" + SEMICOLONS,
    "european thousands": SEMICOLONS.replace("1234,5", "1.234,5").replace("100000", "100.000"),
    "thousands": LONG.replace("1234.5", '"1,234.5"').replace("100000", '"100,000"'),
    "tabs": LONG.replace(",", "\t"),
    "spaces": LONG.replace(",", "   "),
    "padding": LONG.replace(",", " , "),
    "title": 'Results, "by function\n\n' + LONG,
    "empty rows": LONG.replace("\n", "\n,,,,,,\n\n"),
    "trailing commas": LONG.replace("\n", ",\n"),
    "letter case": LONG.replace("error", "Final Error")
    .replace("algorithm", "ALGORITHM")
    .replace("cec", "CEC "),
    "label case": LONG.replace("DE,cec2017,7,10,1", "de,cec2017,7,10,1"),
    "decomposed": LONG.replace("ü", "u\u0308", 1),
    "spellings": LONG.replace(",7,10,", ",F07,10D,").replace("0.0012", "1.2E\u221203"),
    "repeated header": LONG.replace("Müller", LONG.split("\n")[0] + "\nMüller", 1),
    "footer": LONG + "Total,,,,,1235.7,\nMade on Monday\n",
    "pandas index": re.sub(r"(?m)^(?=[DM])", "5,", "," + LONG),
    "tiny errors": LONG.replace(",0,100000", ",3e-13,100000"),
    "summed footer": LONG + "Total,,28,40,2,1235.7,400000\n",
    "scientific format": LONG.replace(",7,10,", ",7E+00,1.00E+01,"),
    "stray byte": b"\x96 notes\n" + LONG.encode(),
    "terminal colours": LONG.replace("DE", "\x1b[31mDE\x1b[0m", 1),
    "full-width digits": LONG.replace("1234", "\uff11\uff12\uff13\uff14"),
    "wide": WIDE,
    "wide with remarks": WIDE.replace("\n", ",checked\n"),
    "wide with ranks": WIDE + "Mean rank,,,1.5,1.5\n+/=/-,,,,1/0/0\n",
    "wide without runs": "Fun.;D;DE;Müller\nf7;10;1,2E-03;0\nf7;10;1234,5;1,234\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_reads_like_the_clean_one(save, form):
    assert rows(read_results(save(FORMS[form]))) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n1,2\n", "no header"),
        (LONG.split("\n")[0], "no results"),
        (LONG.replace("error", "best_f"), "column 'error'"),
        ("function,seed,fitness\n1,1,100\n", "column 'error'"),
        (LONG.replace("evaluations", "Error"), "'error' and 'Error' mean the same"),
        ("Title\n\n" + LONG.replace("1234.5", "crashed"), "row 5, column 'error': 'crashed' is not a number"),
        (LONG.replace("1234.5", '"1,234"'), "row 3.*could mean 1.234 or 1234"),
        (SEMICOLONS.replace("1,234", "1.234"), "row 5.*could mean"),
        (LONG.replace("1234.5", "NaN"), "row 3: the error is missing"),
        (LONG.replace("1234.5", "-2"), "row 3: a CEC error is negative"),
        (LONG.replace("1234.5", "1234,5"), "row 3: column 8 has a value but no heading"),
        (LONG.replace("1234.5", '"1'), "row 3: a quotation mark"),
        (
            LONG.replace("DE,cec2017,7,10,1", ",cec2017,7,10,1"),
            "row 3, column 'algorithm': the cell is empty",
        ),
        (LONG.replace("7,10,1", "7,10.5,1"), "row 3, column 'dim'.*whole number"),
        (LONG.replace("7,10,1", "7,10,0"), "row 3: DE has the same .* in row 2"),
        (gzip.compress(LONG.encode())[:-9], "damaged gzip"),
        (LONG.replace(",7,10,1", ",about 7,10,1"), "row 3: 'about 7' is not a function's number"),
        ("function,DE mean,DE std\n1,2,3\n", "'DE std' is no algorithm"),
        (b"PK\x03\x04 broken", "not a readable xlsx"),
        (b"\x89PNG\0\0" + bytes(range(256)), "not text"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_doubtful_file_is_refused_with_its_name_and_the_cause(save, content, message):
    with pytest.raises(InputError, match=f"runs.csv.*{message}"):
        read_results(save(content))


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=5), st.sampled_from(".,"))
def test_numbers_are_read_exactly(values, mark):
    cells = pd.Series([repr(value).replace(".", mark) for value in values], dtype=object)
    assert list(real_numbers(cells, str, comma_is_usual=mark == ",")) == values


def test_a_guessed_code_page_is_reported(save):
    with pytest.warns(ResultsWarning, match="row 4: not UTF-8"):
        read_results(save(LONG.encode("cp1252")))


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the study"])
    for title in ("10D", "D=30"):
        sheet = book.create_sheet(title)
        for row in (["Errors"], [], [None, "Function", "DE", "Müller"], [None, 7, "0,0012", 0]):
            sheet.append(row)
        sheet.append([None, "F7", 1234.5, 1.234])
    book.save(tmp_path / "book.xlsx")
    with pytest.warns(ResultsWarning, match="'Sheet' is skipped"):
        assert rows(read_results(tmp_path / "book.xlsx", dims=[10])) == EXPECTED
    sheet["C5"] = "?"
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="sheet 'D=30', row 5, column 'DE'"):
        read_results(tmp_path / "book.xlsx")


def test_the_size_limit_counts_unpacked_bytes(save, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 10_000)
    pd.DataFrame({"function": [1], "error": ["1" * 20_000]}).to_excel(tmp_path / "big.xlsx")
    for path in (save(gzip.compress(LONG.encode() + b"\n" * 10_000), "big.csv.gz"), tmp_path / "big.xlsx"):
        assert path.stat().st_size < 10_000
        with pytest.raises(InputError, match="the limit"):
            read_results(path)


def test_a_column_a_run(save):
    table = read_results(save("function,run 1,run 2\nF7,0.0012,1234.5\n", "DE.csv"), dims=[10])
    assert rows(table) == EXPECTED[:2]


def test_printed_figures(save):
    wide = read_results(save("function,DE\n1,1.5E+01 ± 2.0E\u221201 \u2248\n"))
    long = read_results(save("function,mean,SD,runs\n1,15,0.2,25\n", "DE.csv"))
    for table in (wide, long):
        assert list(table.iloc[0][["algorithm", "mean", "std"]]) == ["DE", 15, 0.2]


def test_settings_and_labels_survive_a_spreadsheet(save):
    table = read_results(
        save("algorithm,suite,setting,function,error\n'=1+1,cec2021,11,1,2\nNA,cec2021,0,1,2\n")
    )
    assert table[["algorithm", "setting"]].to_numpy().tolist() == [["=1+1", "011"], ["NA", "000"]]


def test_a_file_without_a_suite_joins_the_only_one_or_the_chosen_one(save):
    ours, theirs = save(LONG), save("function,PSO\n7,1\n7,2\n", "theirs.csv")
    with pytest.warns(ResultsWarning, match="theirs.csv names no suite"):
        assert len(read_results(ours, theirs).groupby(["suite", "dim"])) == 1
    other = save(LONG.replace("2017", "2014"), "other.csv")
    with pytest.raises(InputError, match=r"theirs.csv does not say which suite.*--suite"):
        read_results(ours, other, theirs)
    chosen = read_results(ours, other, theirs, suites=["CEC2014"], algorithms=["PSO", "DE"])
    assert (list(chosen["algorithm"]), set(chosen["suite"])) == (["PSO", "PSO", "DE", "DE"], {"cec2014"})
    with pytest.raises(InputError, match=r"No results have the dim 30. They have: 10"):
        read_results(ours, dims=[30])


def test_a_results_folder_reads_like_its_csv_file():
    folder = Path(__file__).parents[1] / "results/folder-v1"
    assert rows(read_results(folder)) == rows(read_results(folder / "runs.csv")) == rows(read_folder(folder))


def test_a_named_function_joins_the_users_own_problems(save):
    ours = save(LONG + "DE,user,wing,10,0,-4,100\n")
    table = read_results(ours, save("function,PSO\nwing,1\n7,2\n", "theirs.csv"))
    assert list(table.query("algorithm == 'PSO'")["suite"]) == ["user", "cec2017"]


def test_one_label_in_two_files(save):
    def sizes(other):
        return read_results(save(LONG), save(other, "b.csv"))["algorithm"].value_counts().to_dict()

    assert sizes(LONG) == {"DE": 2, "Müller": 2}
    assert sizes(LONG.replace(",10,0,", ",10,2,").replace(",10,1,", ",10,3,")) == {"DE": 4, "Müller": 4}
    assert sizes(LONG.replace("1234.5", "5")) == {"DE": 2, "DE (b.csv)": 2, "Müller": 2}


def test_published_figures_are_added_for_the_same_problems(save):
    path = save(LONG.replace("2017,7,10", "2014,9,30"))
    row = read_results(path, published=["L-SHADE"]).iloc[-1]
    assert list(row[["algorithm", "function", "mean", "std", "budget"]]) == [
        *("l-shade (published)", "9"),
        *(6.78, 1.48, 300_000),
    ]
    with pytest.raises(InputError, match=r"Those that do: .*acseda"):
        read_results(path, published=["nothing"])

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxeda.errors import InputError
from jaxeda.experiments.study.study import Entry, parse_entry, parse_seeds, parse_study, read_study_file

TOML = """
algorithms = ["acseda", {name = "mls-eda", label = "ohne DÉS", options = {des = false}}]
suite = "cec2021"
functions = ["1-3", 9]
dim = [10, 20]
setting = ["011", "111"]
seeds = [7]
budget = 1e4
out = "here"
"""


@pytest.mark.parametrize(
    ("text", "entry"),
    [
        ("ACSEDA", Entry("acseda", "acseda")),
        ("mls-eda,des=false", Entry("mls-eda(des=false)", "mls-eda", {"des": False})),
        ("a b=jso, x=[1,2],repair=clip", Entry("a b", "jso", {"x": [1, 2], "repair": "clip"})),
        ("=1+1=emna", Entry("=1+1", "emna")),
        ("dir/mine.py:Walk,step=1e-3", Entry("Walk(step=0.001)", "dir/mine.py:Walk", {"step": 0.001})),
    ],
)
def test_entries(text, entry):
    assert parse_entry(text) == entry


def test_a_lone_number_of_seeds_is_a_count():
    assert [parse_seeds(text) for text in ("3", 3, "3,", "3-4,3")] == [(0, 1, 2), (0, 1, 2), (3,), (3, 4)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_means_what_the_flags_mean(tmp_path, encoding):
    (tmp_path / "study.toml").write_text(TOML, encoding, newline="\r\n")
    values = read_study_file(tmp_path / "study.toml")
    flags = {"algorithms": ["acseda", "ohne DÉS=mls-eda,des=false"], "suite": "CEC2021", "seeds": "7,"}
    flags |= {"functions": "F1-F3, 9", "dim": ["10,20"], "setting": ["011,111"], "budget": "10000"}
    assert parse_study(values) == parse_study(flags)
    assert (parse_study(values).functions, values["out"]) == ((1, 2, 3, 9), tmp_path / "here")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"algorithms": []}, "at least one"),
        ({"algorithms": ["jso", "JSO"]}, "used twice"),
        ({"algorithms": ["jso,emna"]}, "spaces between"),
        ({"algorithms": ["jso,budget=5"]}, "whole study"),
        ({"algorithms": [{"name": "jso", "lable": "a"}]}, "Did you mean 'label'"),
        ({"algorithms": ["a\nb=jso"]}, "printable"),
        ({"functions": "3-1"}, "rising"),
        ({"functions": ""}, "functions"),
        ({"functions": "1-99999999999"}, "at most"),
        ({"seeds": "0"}, "count"),
        ({"seeds": "-3"}, "count"),
        ({"seeds": [2**32]}, "below"),
        ({"seeds": 2.5}, "whole"),
        ({"budget": 0}, "positive"),
        ({"budget": "inf"}, "positive"),
        ({"stop_at": float("nan")}, "finite"),
        ({"problem": "a:b", "functions": "1"}, "need --suite"),
    ],
)
def test_bad_input(values, message):
    with pytest.raises(InputError, match=message):
        parse_study({"algorithms": ["jso"]} | values)


@pytest.mark.parametrize(("text", "message"), [("dims = 10", "Did you mean 'dim'"), ("dim =", "line 1")])
def test_bad_files(tmp_path, text, message):
    (tmp_path / "study.toml").write_text(text + "\n")
    with pytest.raises(InputError, match=message):
        read_study_file(tmp_path / "study.toml")


@settings(derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 40), st.integers(0, 5)), min_size=1))
def test_ranges_name_each_number_once(spans):
    seeds = parse_seeds(",".join(f"{start}-{start + length}" for start, length in spans))
    assert sorted(seeds) == [n for n in range(50) if any(0 <= n - start <= size for start, size in spans)]

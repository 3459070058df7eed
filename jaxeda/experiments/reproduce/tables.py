"""An assessment as tables of text, which the command line and the documentation both print."""

from collections.abc import Iterator

import pandas as pd

from jaxeda.experiments.reproduce.assessment import Assessment, Ranking
from jaxeda.experiments.reproduce.experiment import ABLATIONS, Experiment
from jaxeda.results.names import study_title

EFFECTS = {"+": "helps", "-": "hurts", "=": "no clear effect", "": ""}


def texts(values: pd.Series, form: str) -> pd.Series:
    return values.map(lambda value: "" if pd.isna(value) else format(value, form))


def claim_tables(assessment: Assessment) -> Iterator[tuple[str, pd.DataFrame, list[str]]]:
    """Titles, tables and what they conclude. Columns that would be empty are left out."""
    e = assessment.experiment
    for ranking in assessment.rankings:
        place = study_title(e.suite, ranking.setting, e.dim)
        who = "our runs beside the paper's competitors" if ranking.printed else "our runs"
        title = f"Mean Friedman ranks of {who}, over {ranking.functions} functions of {place}; 1 is best"
        yield title, _filled(_ranking_table(ranking, e.key == ABLATIONS)), _conclusions(e, ranking)
    if len(assessment.tests):
        yield "Signed-rank tests on single functions", _filled(assessment.tests), []
    for name, table in assessment.parameters.items():
        title = f"Mean Friedman ranks of all the settings with each {name}, the paper's choice first"
        yield title, _filled(pd.DataFrame(_ranks(table) | _tests(table)).rename_axis(name).reset_index()), []


def _conclusions(experiment: Experiment, ranking: Ranking) -> list[str]:
    subject, behind = experiment.subject, [label for label, word in ranking.table["verdict"].items() if word]
    if not behind:
        return ["The paper claims no rank against these algorithms here."]
    others = "its ablations" if experiment.key == ABLATIONS else ", ".join(behind)
    others = f"{len(behind)} other settings" if len(behind) > 7 else others
    return [
        f"The claim that {subject} ranks ahead of {others} is {ranking.verdict}.",
        *(f"That it is first on the {name} functions is {word}." for name, word in ranking.first_in.items()),
    ]


def _ranking_table(ranking: Ranking, ablations: bool) -> pd.DataFrame:
    table = ranking.table
    columns = {
        **_ranks(table),
        **{name: texts(ranks, ".2f") for name, ranks in ranking.classes.items()},
        **_tests(table),
        "the missing part": table["sign"].map(EFFECTS) if ablations else "",
        "paper's counts": table.get("paper_counts", ""),
        "paper's own verdict": table.get("paper_verdict", ""),
    }
    return pd.DataFrame(columns).rename_axis("algorithm").reset_index()


def _ranks(table: pd.DataFrame) -> dict[str, pd.Series]:
    return {"rank": texts(table["rank"], ".2f"), "paper's rank": texts(table["paper_rank"], ".2f")}


def _tests(table: pd.DataFrame) -> dict[str, pd.Series]:
    p = texts(table["p"], ".2g")
    return {"wins/losses/ties": table["counts"], "signed-rank p": p, "verdict": table["verdict"]}


def _filled(table: pd.DataFrame) -> pd.DataFrame:
    return table.loc[:, (table != "").any()]

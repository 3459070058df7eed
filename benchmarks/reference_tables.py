"""Prints the tables of the documentation from per-run errors, without running anything.

    python benchmarks/reference_tables.py [RESULTS ...]

By default it reads the runs that the repository ships. Results folders from `jaxeda reproduce` do as well.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from jaxeda.analysis import friedman, read_results
from jaxeda.analysis.agreement import agreement
from jaxeda.analysis.summaries import significant
from jaxeda.experiments.reproduce import Reproduction

SHIPPED = Path(__file__).parent.parent / "docs" / "reference-runs.csv.gz"
FIVE = ["eda-r1m-pr", "acseda", "mls-eda", "e3-eda", "ide-eda"]
KINDS = {"unimodal": (1, 3), "multimodal": (4, 10), "hybrid": (11, 20), "composition": (21, 30)}


def markdown(table: pd.DataFrame) -> str:
    rows = [[table.index.name or "", *table.columns], ["--"] * (1 + table.shape[1]), *table.itertuples()]
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)


def part(runs: pd.DataFrame, suite: str, dim: int, algorithms: list[str]) -> pd.DataFrame:
    return runs[(runs["suite"] == suite) & (runs["dim"] == dim) & runs["algorithm"].isin(algorithms)]


def beside_papers(runs: pd.DataFrame) -> pd.DataFrame:
    """Each cell is our mean, the paper's in brackets, and the verdict unless it agrees."""
    figures = agreement(runs)

    def cell(row: pd.Series) -> str:
        paper = f" ({row['paper_mean']:.4g})" if pd.notna(row["paper_mean"]) else ""
        verdict = {"worse": " **worse**", "better": " better"}.get(row["verdict"], "")
        three_digits = float(format(row["mean"], ".3g"))
        return f"{three_digits:g}{paper}{verdict}"

    cells = figures.assign(cell=figures.apply(cell, axis=1), F=figures["function"].astype(int))
    table = cells.pivot(index="F", columns="algorithm", values="cell")
    judged = figures[figures["verdict"].isin(["agrees", "better", "worse"])].groupby("algorithm")["verdict"]
    table.loc["runs"] = figures.groupby("algorithm")["runs"].min().astype(str)
    table.loc["not worse"] = judged.agg(lambda verdicts: f"{(verdicts != 'worse').sum()} of {len(verdicts)}")
    return table.fillna("")


def ranking(runs: pd.DataFrame, name: str, dim: int, ablations: bool = False) -> pd.DataFrame:
    table = Reproduction(name, dim, ablations=ablations).assess(runs).rankings[0].table
    p = table["p"].map(lambda value: "" if pd.isna(value) else f"{value:.2g}")
    return table.assign(rank=table["rank"].map("{:.2f}".format), p=p).rename_axis("algorithm")


def mean_ranks(runs: pd.DataFrame) -> pd.Series:
    means = runs.groupby(["function", "algorithm"])["error"].mean().unstack()
    return friedman(means.apply(significant)).ranks.map("{:.2f}".format)


def tables(runs: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    papers = ["eda-r1m-pr", "eda-r1m", "acseda", "mls-eda", "l-shade", "e3-eda"]
    yield "CEC 2014, D = 30", beside_papers(part(runs, "cec2014", 30, papers))
    yield "CEC 2014, D = 50", beside_papers(part(runs, "cec2014", 50, papers))
    yield "E3-EDA's rank", ranking(runs, "e3-eda", 30)
    four = part(runs, "cec2018", 30, ["ide-eda"]).query("function in ['7', '16', '26', '30']")
    yield "IDE-EDA's figures", beside_papers(four)
    for dim in (10, 30):
        yield f"IDE-EDA's rank, D = {dim}", ranking(runs, "ide-eda", dim)
    settings = part(runs, "cec2021", 10, ["ide-eda", "lshade-rsp", "jso"]).groupby("setting")
    yield "CEC 2021", pd.DataFrame({bits: mean_ranks(rows) for bits, rows in settings}).sort_index()
    for name in ("mls-eda", "e3-eda"):
        yield f"Ablations of {name}", ranking(runs[runs["seed"] < 10], name, 30, ablations=True)

    held_out = runs[(runs["seed"] < 15) | (runs["suite"] == "cec2022")]
    field = ["auto", *FIVE, "jso", "cma-es"]
    studies = [("cec2017", 10), ("cec2017", 30), ("cec2022", 10)]
    ranks = {f"{suite}, D = {dim}": mean_ranks(part(held_out, suite, dim, field)) for suite, dim in studies}
    yield "auto's rank", pd.DataFrame(ranks).loc[field]
    for dim in (10, 30):
        rows = part(held_out, "cec2017", dim, field)
        numbers = rows["function"].astype(int)
        by_kind = {kind: mean_ranks(rows[numbers.between(*span)]) for kind, span in KINDS.items()}
        yield f"Ranks by kind, D = {dim}", pd.DataFrame(by_kind).loc[field]


if __name__ == "__main__":
    for title, table in tables(read_results(*sys.argv[1:] or [SHIPPED])):
        print(f"{title}\n\n{markdown(table)}")

"""The mean errors and standard deviations that the papers print."""

from functools import cache
from importlib.resources import files

import pandas as pd

PAPERS = {
    "eda-r1m-pr": "Y. Liang, Z. Ren, M. He, L. Wang, J. Cao, A. Chen and B. Pang, "
    '"An efficient estimation of distribution algorithm with rank-one modification and population reduction"',
    "acseda": "Q. Yang, Y. Li, X.-D. Gao, Y.-Y. Ma, Z.-Y. Lu, S.-W. Jeon and J. Zhang, "
    '"An Adaptive Covariance Scaling Estimation of Distribution Algorithm"',
    "mls-eda": "X. Wang, T. Han and H. Zhao, "
    '"An Estimation of Distribution Algorithm With Multi-Leader Search"',
    "e3-eda": "X. Wang, Y. Li, Y. Liang, B. Wu and Y. Xuan, "
    '"A novel ensemble estimation of distribution algorithm with distribution modification strategies"',
    "ide-eda": "Y. Li, T. Han, S. Tang, C. Huang, H. Zhou and Y. Wang, "
    '"An improved differential evolution by hybridizing with estimation-of-distribution algorithm"',
}


@cache
def _printed_tables() -> pd.DataFrame:
    """Every cell of `published.csv`: the columns of `published_figures`, and the `table` that prints it.

    A model transcribed them from machine-read text, and left out the cells that this text has damaged.
    """
    with files("jaxeda.results").joinpath("published.csv").open("rb") as stream:
        return pd.read_csv(stream, dtype={"function": str, "table": str})


def printed_table(paper: str, table: str, suite: str, dim: int) -> pd.DataFrame:
    """The cells of one table at one dimension."""
    cells = _printed_tables()
    return cells[(cells[["paper", "table", "suite", "dim"]] == [paper, table, suite, dim]).all(axis=1)]


def published_figures() -> pd.DataFrame:
    """One row a figure: paper, algorithm, suite, dim, function (text), runs, mean and std (NaN if unknown).

    `paper` is a key of `PAPERS`. Every figure is for the suite's official budget. Where several tables print
    an algorithm, the first of the most complete ones stands for it. Parameter studies are left out.
    """
    cells, column = _printed_tables(), ["algorithm", "suite", "dim"]
    cells = cells[~cells["algorithm"].str.contains("=")]
    sizes = cells.groupby([*column, "paper", "table"], sort=False).size()
    chosen = sizes.sort_values(ascending=False, kind="stable").index.to_frame(index=False)
    return cells.merge(chosen.drop_duplicates(column)).drop(columns="table")

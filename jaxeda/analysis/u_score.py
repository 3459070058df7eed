"""The U-score of the CEC 2026 competition, which rewards both accuracy and speed.

Ban, Lin, Qiao, Chen, Price, Yue, Liang, Stanovov and Suganthan, "Evaluation Criteria for CEC 2026 Competition
and Special Session on Bound Constrained Single and Multi-Objective Optimization Considering both Accuracy and
Speed" (2025).
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.stats import rankdata

from jaxeda.errors import InputError
from jaxeda.protocols import SOLVED
from jaxeda.results.names import function_order, function_title, is_cec
from jaxeda.results.notes import listing, warn
from jaxeda.results.records import even_part
from jaxeda.results.table import has_curve


@dataclass(frozen=True, eq=False)
class UScore:
    """The points of the algorithms of one study. They depend on who else is in the pool."""

    functions: pd.DataFrame
    """A row for each function and algorithm: its `runs`, `accuracy`, `speed`, `score` and `rank`."""

    @property
    def totals(self) -> pd.DataFrame:
        """A row an algorithm, the best first: `score`, `accuracy`, `speed` and `rank_sum`."""
        sums = self.functions.groupby("algorithm", sort=False)[["score", "accuracy", "speed", "rank"]].sum()
        return sums.rename(columns={"rank": "rank_sum"}).sort_values("score", ascending=False, kind="stable")


def u_points(errors: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Each run's points for accuracy and for speed, against all the other runs on one function.

    Of each pair of runs, the one with the lower final error gets a point for accuracy. The one that first
    reached the higher of the two gets a point for speed. A tie gives each half of the point.

    Args:
        errors: a row a run and a column a record, with the best error so far. NaN counts as infinite.

    Examples:
        >>> from jaxeda.analysis import u_points
        >>> u_points([[9, 8, 1], [5, 4, 4]])
        (array([1., 0.]), array([0., 1.]))
    """
    curves = np.asarray(errors, dtype=float)
    if curves.ndim != 2 or not curves.size:
        raise InputError(
            f"u_points takes a row for each run and a column for each record, not {curves.shape}."
        )
    curves = np.where(np.isnan(curves), np.inf, curves)
    order = np.argsort(curves[:, -1], kind="stable")
    finals, runs = curves[order, -1], len(curves)
    accuracy = runs - rankdata(finals)

    # Negated, the best errors so far rise, so a bisection finds the first record at or below a level.
    rising = -np.minimum.accumulate(curves[order], axis=1)
    arrival = (rising < -finals[:, None]).sum(axis=1)
    speed = np.zeros(runs)
    for i in range(runs - 1):  # Against each later run, whose final error is the pair's level.
        won = (np.sign(arrival[i + 1 :] - np.searchsorted(rising[i], -finals[i + 1 :])) + 1) / 2
        speed[i] += won.sum()
        speed[i + 1 :] += 1 - won
    place = np.argsort(order)
    return accuracy[place], speed[place]


def u_score_of(study: pd.DataFrame, labels: list[str]) -> UScore | None:
    """The score of a tidy table of one study, if at least two algorithms recorded errors at even steps."""
    pool = _pool(study, labels)
    if pool is None:
        return None
    rows = []
    for function, runs in sorted(pool.groupby("function"), key=lambda pair: function_order(str(pair[0]))):
        curves = _at_shared_records(runs)
        if curves is None:
            warn(f"There is no U-score, since the runs on {function_title(str(function))} differ in budget.")
            return None
        zeroed = np.where(curves <= SOLVED, 0.0, curves) if is_cec(study["suite"].iloc[0]) else curves
        accuracy, speed = u_points(zeroed)
        points = runs[["function", "algorithm"]].assign(runs=1, accuracy=accuracy, speed=speed)
        rows.append(points.groupby(["function", "algorithm"]).sum().reindex(labels, level="algorithm"))
    table = pd.concat(rows).reset_index()
    table["score"] = table["accuracy"] + table["speed"]
    table["rank"] = (table["score"] / table["runs"]).groupby(table["function"]).rank(ascending=False)
    if (table.groupby("function")["runs"].nunique() > 1).any():
        warn(
            "The numbers of runs differ, and the U-score, being a sum over runs, favours those with more. "
            "Its rank sum goes by the points for each run."
        )
    return UScore(table)


def _pool(study: pd.DataFrame, labels: list[str]) -> pd.DataFrame | None:
    """The runs that were recorded at even steps, on the functions where all their algorithms have some."""
    pool = study[has_curve(study)]
    if pool.empty:
        return None
    # The runs of a task share one array.
    distinct = {id(points): points for points in pool["checkpoints"]}
    even = {key: even_part(points) is not None for key, points in distinct.items()}
    pool = pool[[even[id(points)] for points in pool["checkpoints"]]]
    members = set(pool["algorithm"])
    if len(members) < 2:
        return None
    if outside := [label for label in labels if label not in members]:
        warn(f"The U-score leaves out {listing(outside)}: it needs errors at even steps (--record-every).")
    shared = pool.groupby("function")["algorithm"].transform("nunique") == len(members)
    if not shared.all():
        names = sorted(pool.loc[~shared, "function"].unique(), key=function_order)
        warn(f"The U-score leaves out {listing(map(function_title, names))}, which not every algorithm has.")
    return pool[shared] if shared.any() else None


def _at_shared_records(runs: pd.DataFrame) -> np.ndarray | None:
    """A row a run, at the evaluations that all have recorded. None if they end at different ones."""
    grids = {points.tobytes(): points for points in runs["checkpoints"]}
    if len({points[-1] for points in grids.values()}) > 1:
        return None
    shared = reduce(np.intersect1d, (points[even_part(points)] for points in grids.values()))
    if any(len(points[even_part(points)]) > len(shared) for points in grids.values()):
        warn(
            f"The runs were recorded at different steps. The U-score uses the {len(shared):,} shared records."
        )
    columns = {key: np.searchsorted(points, shared) for key, points in grids.items()}
    curves = zip(runs["checkpoints"], runs["checkpoint_errors"], strict=True)
    return np.array([errors[columns[points.tobytes()]] for points, errors in curves])

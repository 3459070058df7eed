"""What runs do in each generation, for the figures of the papers."""

from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxeda.algorithms.eda.e3_eda import E3EDA
from jaxeda.algorithms.eda.eda_r1m_pr import EDAR1MPR
from jaxeda.algorithms.eda.emna import EMNA
from jaxeda.analysis import claims
from jaxeda.analysis.agreement import verdict
from jaxeda.core.optimizer import Optimizer
from jaxeda.experiments.reproduce.experiment import QUASI, Curves
from jaxeda.experiments.study.tasks import optimizer_for
from jaxeda.problems import SUITES, Problem

RUN = ["algorithm", "function", "seed"]


def traces(
    curves: Curves, functions: Sequence[int] | None, seeds: Sequence[int] | None, data_dir: Path | None = None
) -> pd.DataFrame:
    """A row for each run and generation, with `RUN`, the `evaluations`, their `share`, and the quantities."""
    suite, numbers = SUITES[curves.suite], functions or [int(f) for _, f in curves.problems]
    with jax.enable_x64(True):
        problems = {f: suite.problem(f, curves.dim, data_dir=data_dir) for f in numbers}
        runs = product(curves.entries, problems.items(), seeds or range(curves.runs))
        return pd.DataFrame(
            {"algorithm": label or entry.label, "function": function, "seed": seed} | row
            for entry, (function, problem), seed in runs
            for label, row in trace(optimizer_for(entry, problem, problem.budget), problem, seed)
            if not label or entry.name == "eda-r1m"
        )


def _values(x: jax.Array, evaluate: Any) -> Any:
    return evaluate(x, len(x))


def trace(opt: Optimizer, problem: Problem, seed: int) -> Iterator[tuple[str, dict[str, float]]]:
    """What each generation after the first shows, with "" for the optimiser itself or else `QUASI`."""
    function: Any = problem.evaluate
    optimum = function.args[0].shift[0]
    state = opt.step(opt.init(jax.random.key(seed)), _values, problem.evaluate_in_suite)
    while not opt.done(state):
        before = jax.device_get(state.model)
        state = opt.step(state, _values, problem.evaluate_in_suite)
        model, stats, mean = jax.device_get((state.model, opt.diagnostics(state), opt.mean(state)))
        when = {"evaluations": int(stats["evaluations"]), "share": int(stats["evaluations"]) / opt.budget}
        values = {
            "error": float(stats["best_f"] - problem.optimum),
            "distance to the optimum": float(np.linalg.norm(mean - optimum)),
            "major axis": float(stats["axis_lengths"][-1]),
        }
        # The Gaussians below are those that this generation was drawn from.
        if isinstance(opt, EDAR1MPR):
            points, shifted = before.selected.x[: before.selected.size], model.shifted_mean
            plain = points.mean(axis=0)
            values |= _major_axis(
                (points - shifted).T / len(points) ** 0.5, optimum - shifted, shifted - plain
            )
            quasi = _major_axis((points - plain).T / len(points) ** 0.5, optimum - plain, shifted - plain)
            yield QUASI, when | quasi
        elif isinstance(opt, EMNA):
            values |= _major_axis(before.factor, optimum - before.mean)
        elif isinstance(opt, E3EDA):
            distances = np.linalg.norm(model.parents.x - model.parents.x[0], axis=1)
            values |= {"P1": float(stats["p1"]), "distance to the best": float(distances.mean())}
        yield "", when | values


def _major_axis(factor: np.ndarray, descent: np.ndarray, shift: np.ndarray | None = None) -> dict[str, float]:
    """The longest axis of the covariance factor factor^T, and its cosines with two directions."""
    variances, axes = np.linalg.eigh(factor @ factor.T)
    values = {"major axis": float(np.sqrt(max(variances[-1], 0)))}
    for name, direction in {"descent": descent, "shift": shift}.items():
        if direction is not None and (length := np.linalg.norm(direction)):
            values[f"cosine with the {name}"] = float(abs(axes[:, -1] @ direction) / length)
    return values


def figure_claims(curves: Curves, history: pd.DataFrame) -> pd.DataFrame:
    """The verdicts on a figure's claims. Runs give their means, paired by function and seed."""
    means = history[history["share"] <= curves.judged_until].groupby(RUN).mean()
    rows = []
    for source, quantity, lower, higher in curves.claims:
        low, high = (means[quantity].loc[label] for label in (lower, higher))
        word, p = claims.paired(low, high)
        ours = f"in {(low < high).sum()} of {len(low)} runs, p = {p:.2g}"
        rows.append((source, f"{quantity}: {lower} below {higher}", ours, "", word))
    for quantity, printed in curves.averages.items():
        own = means[quantity]
        agrees = verdict(own.mean(), own.std() if len(own) > 1 else 0, len(own), printed, 0, 1) == "agrees"
        ours = f"{own.mean():.4f} over {len(own)} runs"
        rows.append((curves.claims_in, f"mean {quantity}", ours, str(printed), claims.judged(agrees, False)))
    return pd.DataFrame(rows, columns=["source", "claim", "ours", "paper", "verdict"])

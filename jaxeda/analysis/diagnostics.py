"""Figures of diagnostics: those of one run, and the medians of several algorithms' runs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from jaxeda import _compat
from jaxeda.analysis.style import COLOURS, RC, short_count, styles_for
from jaxeda.errors import InputError

FIRST = ("best_f", "spread", "std", "axis_lengths", "population_size")
ACROSS = 3
MAX_LINES = 30


def plot_diagnostics(history: Mapping[str, Any] | Sequence[Mapping[str, Any]]) -> Figure:
    """A panel for each entry of `opt.diagnostics`, against the evaluations.

    `history` is what a `scan` has stacked, or a list of the dicts. Entries of your own get panels too.
    """
    series = _stacked(history)
    for old, new in _compat.KEYS.items():  # One panel, under the title that released programs know it by.
        if old in series and new in series and np.array_equal(series[old], series[new], equal_nan=True):
            del series[new]
    evaluations = series.pop("evaluations")
    names = [name for name in FIRST if name in series] + sorted(series.keys() - set(FIRST))
    rows, columns = math.ceil(len(names) / ACROSS), min(len(names), ACROSS)
    with matplotlib.rc_context(RC):
        figure = Figure(figsize=(2.6 * columns, 2.0 * rows), layout="constrained")
        for i, name in enumerate(names):
            axes = figure.add_subplot(rows, columns, i + 1, title=name)
            _draw(axes, evaluations, series[name].reshape(len(evaluations), -1))
        figure.supxlabel("evaluations")
    return figure


def plot_traces(traces: pd.DataFrame, quantities: Sequence[str]) -> Figure:
    """A panel for each function and quantity, with each algorithm's median over its seeds.

    `traces` has the columns algorithm, function and evaluations, and one for each quantity.
    """
    medians = traces.groupby(["function", "algorithm", "evaluations"], sort=False)[list(quantities)].median()
    panels = [(function, name) for function in traces["function"].unique() for name in quantities]
    columns = min(len(panels), 4 if len(quantities) > 1 else 6)
    rows, styles = math.ceil(len(panels) / columns), styles_for(list(traces["algorithm"].unique()))
    with matplotlib.rc_context(RC):
        figure = Figure(figsize=(max(2.2 * columns, 6), 1.8 * rows + 0.5), layout="constrained")
        lines = {}
        for i, (function, name) in enumerate(panels):
            axes = figure.add_subplot(rows, columns, i + 1, title=f"F{function}: {name}")
            panel = medians[name].loc[function].dropna()
            if (positive := panel[panel > 0]).max() > 1000 * positive.min() and positive.max() > 1:
                axes.set_yscale("log")
                panel = panel.where(panel > 0)
            for label, curve in panel.groupby("algorithm", sort=False):
                x = curve.index.get_level_values("evaluations")
                (lines[label],) = axes.plot(x, curve.to_numpy(), **styles[str(label)], markevery=0.25)
            axes.xaxis.set_major_formatter(FuncFormatter(short_count))
            axes.locator_params(axis="x", nbins=3)
        figure.legend(lines.values(), list(map(str, lines)), loc="outside upper center", ncols=len(lines))
        figure.supxlabel("evaluations")
    return figure


def _stacked(history: Any) -> dict[str, np.ndarray]:
    if isinstance(history, Sequence) and history and all(isinstance(one, Mapping) for one in history):
        if any(one.keys() != history[0].keys() for one in history):
            raise InputError("the dicts of a history must all have the same entries")
        history = {name: [one[name] for one in history] for name in history[0]}
    if not isinstance(history, Mapping) or "evaluations" not in history or len(history) < 2:
        raise InputError(
            "plot_diagnostics takes the dicts of opt.diagnostics(state), in a list or stacked by a scan; "
            f"got {history!r:.80}"
        )
    series = {str(name): np.asarray(values, float) for name, values in history.items()}
    shape = series["evaluations"].shape
    if len(shape) != 1 or not shape[0]:
        raise InputError(
            f"plot_diagnostics takes the generations of one run, but `evaluations` has shape {shape}. "
            "Take one seed of a vmap with jax.tree.map(lambda a: a[0], history)"
        )
    for name, values in series.items():
        if values.shape[:1] != shape:
            raise InputError(f"`{name}` has shape {values.shape}, but there are {shape[0]} generations")
    return series


def _draw(axes: Axes, evaluations: np.ndarray, values: np.ndarray) -> None:
    lines = values[:, np.unique(np.linspace(0, values.shape[1] - 1, MAX_LINES).round().astype(int))]
    lines = np.where(np.isfinite(lines), lines, np.nan)
    positive = lines[lines > 0]
    if positive.size and not (lines < 0).any() and positive.max() > 20 * positive.min():
        axes.set_yscale("log")
        lines = np.where(lines > 0, lines, np.nan)
    count = lines.shape[1]
    axes.set_prop_cycle(
        color=COLOURS[:1] if count == 1 else matplotlib.colormaps["viridis"](np.linspace(0, 0.9, count))
    )
    axes.plot(evaluations, lines)
    axes.xaxis.set_major_formatter(FuncFormatter(short_count))
    axes.locator_params(axis="x", nbins=4)

"""How an algorithm looks, and the scales of the figures."""

import colorsys
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.ticker import FuncFormatter, MaxNLocator

# Okabe and Ito's palette for colour-blind readers, with grey for its yellow, which is faint on white.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
# For more algorithms: the colours of Paul Tol's "muted" scheme that are furthest from those above.
COLOURS += ["#882255", "#999933", "#332288", "#117733"]
MARKERS = "os^DvPX<>*hp"
DASHES = ["-", "--", ":", "-."]
RC: dict[Any, Any] = {
    "text.parse_math": False,  # A label may hold dollar signs.
    "pdf.fonttype": 42,
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlepad": 3,
    "figure.labelsize": 8,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 3,
    "legend.frameon": False,
}

Styles = dict[str, dict[str, Any]]
_SUPERSCRIPT = str.maketrans(
    "-0123456789", "\u207b\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079"
)


def _colour(index: int) -> str:
    if index < len(COLOURS):
        return COLOURS[index]
    # Steps of the golden ratio keep neighbouring hues far apart, however many there are.
    return to_hex(colorsys.hls_to_rgb(index * 0.618034 % 1, (0.3, 0.45, 0.62)[index % 3], 0.75)).upper()


def styles_for(labels: Sequence[str]) -> Styles:
    """A colour and a marker for each label. Past eight, lines are dashed too."""
    return {
        label: {
            "color": _colour(i),
            "marker": MARKERS[i % len(MARKERS)],
            "linestyle": DASHES[i // 8 % len(DASHES)],
        }
        for i, label in enumerate(labels)
    }


def short_count(value: float, _: object = None) -> str:
    return f"{value / 1e6:g}M" if value >= 1e6 else f"{value / 1e3:g}k" if value >= 1e3 else f"{value:g}"


class ErrorScale:
    """A panel's error axis: logarithmic with a place for 0 at its foot, or linear for a narrow range."""

    def __init__(self, values: np.ndarray) -> None:
        finite = values[np.isfinite(values)]
        self.low, self.high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
        self.log = self.low >= 0 and self.high > 20 * self.low
        self.foot = math.floor(math.log10(finite[finite > 0].min())) if self.log else 0
        self.top = math.ceil(math.log10(self.high)) if self.log else 0
        self.step = max(1, math.ceil((self.top - self.foot) / 4))

    def __call__(self, values: Any) -> np.ndarray:
        values = np.where(np.isfinite(values), values, np.nan)
        if not self.log:
            return values
        with np.errstate(divide="ignore"):
            return np.maximum(np.log10(values), self.foot - self.step)

    def label(self, axes: Axes, across: bool = False) -> None:
        """Put the scale on the vertical axis, or on the horizontal one, where fewer numbers fit."""
        axis, rule = (axes.xaxis, axes.axvline) if across else (axes.yaxis, axes.axhline)
        if self.log:
            powers = range(self.foot, self.top + 1, self.step)
            ticks = {power: "10" + str(power).translate(_SUPERSCRIPT) for power in powers}
            if self.low == 0:
                ticks[self.foot - self.step] = "0"
                rule(self.foot - self.step / 2, color="0.45", linewidth=0.6, linestyle=":")
            axis.set_ticks(list(ticks), list(ticks.values()))
        elif self.high - self.low <= 1e-5 * abs(self.high):
            margin = abs(self.high) / 10 or 1
            (axes.set_xlim if across else axes.set_ylim)(self.high - margin, self.high + margin)
            axis.set_ticks([self.high], [f"{self.high:.5g}"])
        else:
            axis.set_major_locator(MaxNLocator(3 if across else 4))
            axis.set_major_formatter(FuncFormatter(_tick))


def _tick(value: float, _: object) -> str:
    if value and not 1e-3 <= abs(value) < 1e5:
        return re.sub(r"\.?0*e\+?(-?)0*", r"e\1", f"{value:.6e}")
    return f"{value:.7g}"

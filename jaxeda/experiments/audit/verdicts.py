"""Whether paired errors differ between two places."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from jaxeda.analysis.statistics import holm
from jaxeda.experiments.audit.landscapes import LANDSCAPES
from jaxeda.protocols import SOLVED

ALPHA = 0.01
ROUNDING = 1e-6


class Finding(NamedTuple):
    """One question on one landscape. Each seed gives a pair of runs, counted from the suspect's side."""

    landscape: str
    suspect_median: float
    control_median: float
    better: int
    tied: int
    worse: int
    gain: float
    """The geometric mean of the control's error over the suspect's."""
    p: float
    """After Holm's correction over the landscapes."""
    changed: bool


class Judgement(NamedTuple):
    verdict: str
    """Either "flagged", "passed", or "inconclusive" if every run was solved."""
    findings: list[Finding]


def judge(suspect: np.ndarray, control: np.ndarray, min_gain: float = 1.0) -> Judgement:
    """The verdict on paired errors, with a row for each landscape and a column for each seed."""
    gains = log_gains(suspect, control)
    corrected = holm([stats.wilcoxon(row[row != 0]).pvalue if row.any() else 1.0 for row in gains])
    findings = []
    for name, ours, theirs, row, p in zip(LANDSCAPES, suspect, control, gains, corrected, strict=True):
        medians = float(np.median(ours)), float(np.median(theirs))
        better, tied, worse = int((row > 0).sum()), int((row == 0).sum()), int((row < 0).sum())
        changed = bool(p < ALPHA and abs(row.mean()) >= np.log10(min_gain))
        findings.append(Finding(name, *medians, better, tied, worse, 10 ** row.mean(), p, changed))
    if max(suspect.max(), control.max()) < SOLVED:
        return Judgement("inconclusive", findings)
    return Judgement("flagged" if any(finding.changed for finding in findings) else "passed", findings)


def log_gains(suspect: np.ndarray, control: np.ndarray) -> np.ndarray:
    """log10(control / suspect), and 0 where both are solved or they differ only by rounding."""
    suspect, control = (np.clip(errors, SOLVED, np.finfo(float).max) for errors in (suspect, control))
    tied = np.abs(control - suspect) <= SOLVED + ROUNDING * np.minimum(suspect, control)
    return np.where(tied, 0.0, np.log10(control) - np.log10(suspect))

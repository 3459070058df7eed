"""What an optimiser is told of a batch under constraints: one value a row, and perhaps a violation."""

from typing import Any

import numpy as np

from jaxeda.drivers.minimize.constraints import RESIDUALS, VALUE, VIOLATION, is_equality

Memory = dict[str, Any]
"""What a merit keeps from batch to batch. It is saved as JSON."""


def feasible_first(outcomes: np.ndarray, memory: Memory) -> tuple[np.ndarray, np.ndarray]:
    """Values that mean the same throughout a run, as an optimiser that keeps old points needs.

    No sample meets an equality in real variables, so `memory["soft"]` ones cost a quadratic penalty instead.
    """
    values, residuals, equal = outcomes[:, VALUE], outcomes[:, RESIDUALS:], is_equality(outcomes[0])
    spreads = np.array(memory.setdefault("spreads", _spreads(residuals).tolist()))
    weight = memory.setdefault("weight", 50 * float(_spreads(values[:, None])[0]))
    soft = equal & np.array(memory.get("soft", False))
    with np.errstate(all="ignore"):
        scaled = np.where(equal, np.abs(residuals), np.maximum(residuals, 0)) / spreads
        violation = np.where(outcomes[:, VIOLATION] == 0, 0, scaled[:, ~soft].sum(axis=1))
        # Where a constraint keeps the objective from being called, the violation must still lead the way.
        values = np.where((violation > 0) & ~np.isfinite(values), 0, values)
        return values + weight * (scaled[:, soft] ** 2).sum(axis=1), np.nan_to_num(violation, nan=np.inf)


def augmented_lagrangian(outcomes: np.ndarray, memory: Memory, dim: int) -> np.ndarray:
    """A smooth function whose minimum moves to the constrained one, for optimisers that keep no old values.

    The multipliers and penalties adapt as in Atamna, Auger and Hansen, "Augmented Lagrangian Constraint
    Handling for CMA-ES" (2016), with a batch's averages in place of an evaluation of its mean.
    """
    values, residuals, equal = outcomes[:, VALUE], outcomes[:, RESIDUALS:], is_equality(outcomes[0])
    known = np.isfinite(values) & np.isfinite(residuals).all(axis=1)
    if known.sum() < 2:
        return np.where(known, -1, outcomes[:, VIOLATION] + np.where(outcomes[:, VIOLATION] > 0, 0, np.inf))
    f, g = values[known], residuals[known]
    with np.errstate(all="ignore"):
        if not memory:
            first = _spreads(f[:, None]) / _spreads(g) ** 2
            memory.update(
                multipliers=[0.0] * len(first), penalties=first.tolist(), last=g.mean(axis=0).tolist()
            )
        multipliers, penalties, last = (
            np.array(memory[name]) for name in ("multipliers", "penalties", "last")
        )
        felt = np.where(equal, g, np.maximum(g, -multipliers / penalties))
        merit = f + felt @ multipliers + felt**2 @ penalties / 2

        mean = g.mean(axis=0)
        active = equal | (mean > -multipliers / penalties)
        too_weak = (penalties * mean**2 < 10 * merit.std() / dim) | (5 * np.abs(mean - last) < np.abs(last))
        factor = 2 ** (np.where(too_weak, 0.25, -1) / np.sqrt(dim))
        multipliers = np.clip(multipliers + penalties * mean / 5, np.where(equal, -1e100, 0), 1e100)
        penalties = np.clip(penalties * np.where(active, factor, 1), 1e-100, 1e100)
    memory.update(multipliers=multipliers.tolist(), penalties=penalties.tolist(), last=mean.tolist())
    merits = np.full(len(values), np.inf)
    merits[known] = merit
    return merits


def _spreads(columns: np.ndarray) -> np.ndarray:
    """A typical deviation of each column's finite numbers, or 1."""
    finite = np.ma.masked_invalid(columns)
    deviations = np.abs(finite - np.ma.median(finite, axis=0))
    typical, largest = np.ma.median(deviations, axis=0).filled(0), deviations.max(axis=0).filled(0)
    return np.where(typical > 0, typical, np.where(largest > 0, largest, 1))

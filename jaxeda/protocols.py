"""The competitions' rules, for running a suite and for reading results of it, even one we cannot run."""

import math
from typing import NamedTuple

import numpy as np

EVALUATIONS_A_DIM = 10_000
# An error below this counts as 0.
SOLVED = 1e-8
# The shares of the budget after which CEC 2014 to 2018 record errors.
SHARES = (0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)


class Rules(NamedTuple):
    last_function: int
    checkpoints: int
    budgets: dict[int, int] | None = None
    """The budget for each dimension, where it is not 10,000 D."""


_LONG_BUDGETS = {10: 200_000, 20: 1_000_000}
RULES = {
    "cec2014": Rules(30, 14),
    "cec2017": Rules(30, 14),
    "cec2018": Rules(30, 14),
    "cec2020": Rules(10, 16, {5: 50_000, 10: 1_000_000, 15: 3_000_000, 20: 10_000_000}),
    "cec2021": Rules(10, 16, _LONG_BUDGETS),
    "cec2022": Rules(12, 16, _LONG_BUDGETS),
}
# These competitions ran CEC 2017's functions, numbered 1 to 29 without the gap that its F2 left.
RENUMBERED = ("cec2024", "cec2025", "cec2026")
# Since 2024 an error is recorded every 10 D evaluations, and at D = 30 only.
LONG, LONG_DIM = 1000, 30


def protocol_budget(suite: str, dim: int) -> float:
    """The competition's number of evaluations, or NaN if it sets none."""
    if suite not in RULES or not dim:
        return math.nan
    budgets = RULES[suite].budgets
    return budgets.get(dim, math.nan) if budgets else EVALUATIONS_A_DIM * dim


def protocol_shares(suite: str, dim: int) -> tuple[float, ...]:
    """The shares of the budget after which errors are recorded. CEC 2020 to 2022 space them geometrically."""
    return SHARES if RULES[suite].checkpoints == len(SHARES) else tuple(dim ** (k / 5 - 3) for k in range(16))


def checkpoints_at(shares: tuple[float, ...], budget: float) -> np.ndarray:
    # The nudge keeps 10^-3 x 200,000 from rounding down to 199.
    return np.maximum(np.floor(np.array(shares) * budget * (1 + 1e-14)), 1).astype(np.int64)


def official_checkpoints(suite: str, dim: int) -> np.ndarray:
    return checkpoints_at(protocol_shares(suite, dim), protocol_budget(suite, dim))

"""Optuna's distributions as variables, and their values as shares of the way from one end to the other.

A share also fits a distribution that differs from trial to trial, such as `suggest_int("b", 0, a)`.
"""

import functools
import math
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution

from jaxeda.spaces.limits import WIDE
from jaxeda.spaces.variables import Choice, Integer, Real, Variable


def _levels(distribution: Any) -> int | None:
    """How many equally likely values it has. None for real numbers, and for a logarithmic scale."""
    if isinstance(distribution, CategoricalDistribution):
        return len(distribution.choices)
    if distribution.step is None or distribution.log:
        return None
    return round((distribution.high - distribution.low) / distribution.step) + 1


def _ends(distribution: Any) -> tuple[float, float]:
    half = 0.5 if isinstance(distribution, IntDistribution) else 0
    low, high = distribution.low - half, distribution.high + half
    return (math.log(low), math.log(high)) if distribution.log else (low, high)


def by_position(distribution: BaseDistribution) -> BaseDistribution:
    """With numbers for its choices, which may be objects that JSON changes or cannot hold."""
    if isinstance(distribution, CategoricalDistribution):
        return _positions(len(distribution.choices))
    return distribution


@functools.cache
def _positions(count: int) -> BaseDistribution:
    return CategoricalDistribution(range(count))


def variable_of(distribution: Any) -> Variable:
    """A variable whose coordinate is linear in the share. Steps that are very fine count as real."""
    levels = _levels(distribution)
    if isinstance(distribution, CategoricalDistribution):
        return Choice(range(len(distribution.choices)))
    if levels is not None and levels < WIDE:
        return Integer(0, levels - 1)
    if isinstance(distribution, IntDistribution) and distribution.log and distribution.high < 2**50:
        return Integer(distribution.low, distribution.high, log=True)
    return Real(0, 1)


def value_at(distribution: Any, share: float) -> Any:
    if (levels := _levels(distribution)) is not None:
        level = min(int(share * levels), levels - 1)
        if isinstance(distribution, CategoricalDistribution):
            return distribution.choices[level]
        value = distribution.low + level * distribution.step
    else:
        low, high = _ends(distribution)
        value = (1 - share) * low + share * high
        value = math.exp(value) if distribution.log else value
        value = math.floor(value + 0.5) if isinstance(distribution, IntDistribution) else value
    return min(max(value, distribution.low), distribution.high)


def share_of(distribution: BaseDistribution, value: Any) -> float:
    own: Any = distribution
    if distribution.single():
        return 0.5
    if isinstance(distribution, CategoricalDistribution):
        return (distribution.to_internal_repr(value) + 0.5) / len(distribution.choices)
    value = min(max(value, own.low), own.high)  # A trial that the user enqueued may lie outside.
    if (levels := _levels(distribution)) is not None:
        return (round((value - own.low) / own.step) + 0.5) / levels
    low, high = _ends(distribution)
    return ((math.log(value) if own.log else value) - low) / (high - low)

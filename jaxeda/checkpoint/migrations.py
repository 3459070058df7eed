"""Carries a format-1 checkpoint of `auto`, whose plans had other legs, over to the present plans.

The best point and the count always stay. A run of CMA-ES, E3-EDA or IDE-EDA goes on where the present plan
has that leg too. Otherwise the leg that is due begins anew.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxeda.algorithms import Auto

Leaves = dict[str, Any]
# The stages of each leg of a plan, the first batch included, by the first leaf of the plan's model.
OLD_PLANS = {"model.legs[0].base": ("small", (2, 3, 2)), "model.legs[0].archive.x": ("large", (2, 3, 3))}


def migrated(opt: Auto, saved: Leaves, blank_leaves: Callable[[Auto], Leaves]) -> Leaves:
    """The leaves of the present state, for one run or a batch. `blank_leaves` gives one run's shapes."""
    old = next((OLD_PLANS[name] for name in OLD_PLANS if name in saved), None)
    plans: dict[str, Any] = {own.plan: own for own in opt.arrangements() if isinstance(own, Auto)}
    if old is None or "small" not in plans:
        return saved
    own, (count, stage) = plans.get(old[0], plans["small"]), (saved["evaluations"], saved["stage"])
    blank, legs = blank_leaves(own), own.legs
    leaves = {name: np.zeros(count.shape + leaf.shape, leaf.dtype) for name, leaf in blank.items()}
    leaves |= {name: saved[name] for name in blank if name in saved and not name.startswith("model.")}

    firsts = np.cumsum([0, *(1 + len(leg.stages) for leg in legs)])
    ends, old_firsts = np.cumsum([leg.budget for leg in legs]), np.cumsum([0, *old[1]])
    running = np.where(count == 0, 0, np.clip(np.searchsorted(ends, count, "right"), 1, len(legs) - 1))
    inside, began = np.zeros_like(stage), count
    for i, j in np.ndindex(len(old[1]), len(legs)):
        if model := _fitted(_leg(saved, i), _leg(leaves, j)):
            leaves |= {f"model.legs[{j}].{name}": leaf for name, leaf in model.items()}
            goes_on = (old_firsts[i] <= stage) & (stage < old_firsts[i + 1]) & (count > 0) & (count < ends[j])
            running, inside = np.where(goes_on, j, running), np.where(goes_on, stage - old_firsts[i], inside)
            began = np.where(goes_on, saved["model.began"][..., i], began)

    later = np.arange(len(legs)) > running[..., None]
    return leaves | {
        "stage": (firsts[running] + inside).astype(stage.dtype),
        "pending": np.zeros_like(saved["pending"]),
        "points": saved["points"][..., :1, :].repeat(own.capacity, axis=-2),
        "model.began": np.where(later, count[..., None], began[..., None]).astype(count.dtype),
    }


def _leg(leaves: Leaves, i: int) -> Leaves:
    prefix = f"model.legs[{i}]."
    return {name.removeprefix(prefix): leaf for name, leaf in leaves.items() if name.startswith(prefix)}


def _fitted(old: Leaves, blank: Leaves) -> Leaves | None:
    """The old model in the new shapes, if it is the same algorithm's. CMA-ES may now afford more rows."""
    if list(old) != list(blank):
        return None
    fitted = {}
    for name, leaf in old.items():
        more = np.subtract(blank[name].shape, leaf.shape)
        if more.any():
            if more.min() < 0 or not name.startswith(("gathered.", "search.rates.")):
                return None
            padding = np.inf if name == "gathered.f" else 0
            leaf = np.pad(leaf, [(0, rows) for rows in more], constant_values=padding)
        fitted[name] = leaf
    return fitted

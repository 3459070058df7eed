"""What settings were in earlier releases, so that their checkpoints and studies go on as they began.

Both tables are by the name of a class, and hold for its subclasses too.
"""

import dataclasses
from collections.abc import Callable, Collection
from typing import Any

# What the code did before it had a setting. One that is not listed did as its default does.
BEFORE_IT_EXISTED: dict[str, dict[str, Any]] = {
    "E3EDA": {"stagnation": "printed"},
    "MLSEDA": {"pull": "uniform", "regrow_leaders": True, "progress_from": "all"},
}

# The earlier default of a setting that existed.
FORMER_DEFAULTS: dict[str, dict[str, Any]] = {
    "ACSEDA": {"local_variance": 1e-4},
}


def defaults_of(algorithm: type) -> dict[str, Any]:
    """Those that hold for any dimension and budget."""
    fields = dataclasses.fields(algorithm)
    return {one.name: one.default for one in fields if one.default not in (None, dataclasses.MISSING)}


def former_settings(
    algorithm: type, recorded: Collection[str], was: Callable[[str, Any], bool] | None = None
) -> dict[str, Any]:
    """What a run had for the settings that its file lacks, and those that `was` at a former default."""
    lacking = defaults_of(algorithm)
    changed: dict[str, Any] = {}
    for base in reversed(algorithm.__mro__):
        lacking |= BEFORE_IT_EXISTED.get(base.__name__, {})
        changed |= FORMER_DEFAULTS.get(base.__name__, {})
    former = {name: value for name, value in lacking.items() if name not in recorded}
    return former | {name: value for name, value in changed.items() if was and was(name, value)}

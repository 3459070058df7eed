"""What settings were in earlier releases, so that their checkpoints and studies go on as they began.

Both tables are by the name of a class, and hold for its subclasses too.
"""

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

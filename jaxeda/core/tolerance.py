"""How closely an equality constraint must hold. Workers import this, so it has no JAX."""

from typing import Any

import numpy as np

# By the type that its values are computed in. A `Problem` is one problem in either type, and names none.
TOLERANCES = {"float64": 1e-8, "float32": 1e-4, None: 1e-6}


def equality_tolerance(level: Any, dtype: str | None = None) -> Any:
    """The default for `values == level`. It grows with a level that has no neighbours so close."""
    return np.maximum(TOLERANCES[dtype], 4 * float(np.finfo(dtype or "float64").eps) * np.abs(level))

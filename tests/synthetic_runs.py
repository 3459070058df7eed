"""Made-up runs with the shape of a real study: many exact zeros, and errors from 1e-8 to 1e9."""

import numpy as np
import pandas as pd

from jaxeda.protocols import official_checkpoints

AWKWARD = ["a_b & <i>50%</i>", "$x", "=1+1", "_[é]*{$y$}\\/..#"]


def synthetic_runs(labels=("a", "b", "c"), functions=(1, 3, 4), seeds=6, suite="cec2017", dim=10):
    random = np.random.default_rng(0)
    checkpoints = official_checkpoints(suite, dim)
    rows = []
    for place, label in enumerate(labels):
        for function in functions:
            level = [-14, -8, 0, 2, -3, 2.5][function % 6] + 0.25 * place + random.normal(0, 0.3)
            for seed in range(seeds):
                final = level + random.normal(0, 0.2 if level > 1 else 1)
                start = max(9 - function % 9, final + 1)
                progress = np.minimum(1, checkpoints / checkpoints[-1] * (1.2 + 0.5 * place))
                errors = 10 ** (start + (final - start) * progress**0.6)
                errors[errors < 1e-8] = 0
                solved_at = checkpoints[np.argmax(errors == 0)] - 7 if errors[-1] == 0 else checkpoints[-1]
                rows.append((label, str(function), seed, errors[-1], solved_at, checkpoints, errors))
    columns = ["algorithm", "function", "seed", "error", "solved_at", "checkpoints", "checkpoint_errors"]
    budget = checkpoints[-1]
    return pd.DataFrame(rows, columns=columns).assign(suite=suite, dim=dim, evaluations=budget, budget=budget)

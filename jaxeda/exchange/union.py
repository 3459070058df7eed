"""Several inputs as one table, in which a label never pools different algorithms or counts a run twice."""

from pathlib import Path

import numpy as np
import pandas as pd

from jaxeda.errors import InputError
from jaxeda.results.notes import warn
from jaxeda.results.table import CELL


def join(sources: list[tuple[Path, pd.DataFrame]]) -> pd.DataFrame:
    """Stack the sources. Runs under one label are pooled only if their seeds show them to be distinct."""
    joined = sources[0][1]
    for path, table in sources[1:]:
        shared = table[CELL].drop_duplicates().merge(joined[CELL].drop_duplicates())
        for label in shared["algorithm"].unique():
            cells, rows = shared[shared["algorithm"] == label], table["algorithm"] == label
            old, new = joined.merge(cells), table.merge(cells)
            pairs = old.merge(new, on=[*CELL, "seed"])
            if pairs.empty and old["numbered"].all() and new["numbered"].all():
                continue
            before, now = (pairs[[f"error_{side}", f"mean_{side}"]] for side in "xy")
            if len(pairs) and np.allclose(before, now, rtol=1e-12, atol=0, equal_nan=True):
                warn(f"{path} repeats {len(pairs)} runs of {label}. They are counted once.")
                keys = pd.MultiIndex.from_frame(table[[*CELL, "seed"]])
                table = table[~keys.isin(pd.MultiIndex.from_frame(pairs[[*CELL, "seed"]]))]
            else:
                taken = {*joined["algorithm"].unique(), *table["algorithm"].unique()}
                renamed = f"{label} ({path.absolute().name})"
                renamed = f"{label} ({path})" if renamed in taken else renamed
                if renamed in taken:
                    raise InputError(f"{path} is given twice, or its {label} needs another label.")
                warn(f"{path} has other results under the label {label}. They are shown as {renamed}.")
                table = table.assign(algorithm=table["algorithm"].mask(rows, renamed))
        joined = pd.concat([joined, table], ignore_index=True)
    return joined

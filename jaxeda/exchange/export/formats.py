"""Runs in other tools' formats."""

import os
from pathlib import Path

import pandas as pd

from jaxeda.errors import InputError
from jaxeda.exchange.export.competition import competition_files, files_of_2017, files_of_2026
from jaxeda.exchange.export.iohanalyzer import iohanalyzer_files
from jaxeda.exchange.files import write_new_folder
from jaxeda.results.notes import listing
from jaxeda.results.table import has_curve, tidy

FORMATS = {
    "competition": competition_files,
    "cec2017": files_of_2017,
    "cec2026": files_of_2026,
    "iohanalyzer": iohanalyzer_files,
}


def export_results(runs: pd.DataFrame, out: str | os.PathLike[str], format: str) -> list[Path]:
    """Write runs in another tool's format, and return the files' paths.

    Args:
        runs: a table from `read_results(..., curves=True)`.
        out: a new or empty folder.
        format: "iohanalyzer" or "competition". That gives CEC 2026's files for runs that have its records,
            and else the suite's own. "cec2026" and "cec2017" insist on the one or the other.
    """
    if format not in FORMATS:
        raise InputError(f"There is no format {format!r}. There are: {listing(FORMATS)}.")
    table = tidy(runs)
    if lacking := listing(table.loc[~has_curve(table), "algorithm"].unique()):
        raise InputError(
            f"{lacking}: no errors at checkpoints, which this format holds. "
            "Results folders and competition files have them; CSV and xlsx tables do not."
        )
    files = FORMATS[format](table)
    write_new_folder(Path(out), files)
    return [Path(out, name) for name, _ in files]

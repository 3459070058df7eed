"""Our runs as the CEC competitions' text files."""

import re

import numpy as np
import pandas as pd

from jaxeda.errors import InputError
from jaxeda.exchange.files import file_name
from jaxeda.protocols import LONG, LONG_DIM, RULES, SOLVED, official_checkpoints, protocol_budget
from jaxeda.results.names import study_title
from jaxeda.results.notes import warn
from jaxeda.results.records import even_part
from jaxeda.results.table import CELL

RUNS_IN_2026 = 25
_SUITES_OF_2026 = ("cec2017", "cec2018")

Files = list[tuple[str, str]]


def competition_files(runs: pd.DataFrame, of_2026: bool | None = None) -> Files:
    """The name and text of each file: by default CEC 2026's for runs with its records, or the suite's own."""
    files: dict[str, str] = {}
    for _, cell in runs.groupby(CELL, sort=False):
        suite, setting, dim, function, label = cell.iloc[0][CELL]
        place = f"{label} on {study_title(suite, setting, dim)}"
        if suite not in RULES or not function.isdecimal():
            raise InputError(f"{place} is not on a CEC suite. Name or choose one with --suite.")
        if (cell["budget"] != protocol_budget(suite, dim)).any():
            warn(f"{place} did not have the official budget, which readers of these files will assume.")
        records = _thousand_records(cell) if suite in _SUITES_OF_2026 and of_2026 is not False else None
        if records is None and of_2026:
            raise InputError(
                f"{place}, F{function}, does not have CEC 2026's records. Make the runs with "
                "--suite cec2017 --record-every 10D."
            )
        for name, text in (
            _file_of_suite(cell, place) if records is None else _file_of_2026(cell, records, place)
        ):
            if name in files:
                raise InputError(f"{label} has runs on both CEC 2017 and 2018. Choose one with --suite.")
            files[name] = text
    return list(files.items())


def _file_of_suite(cell: pd.DataFrame, place: str) -> Files:
    suite, setting, dim, function, label = cell.iloc[0][CELL]
    errors = None
    if all(
        len(points) == RULES[suite].checkpoints and not even_part(points) for points in cell["checkpoints"]
    ):
        errors = np.column_stack(cell["checkpoint_errors"].tolist())
    elif (cell["budget"] == protocol_budget(suite, dim)).all():
        errors = _errors_at(cell, official_checkpoints(suite, dim))
    if errors is None:
        raise InputError(
            f"{place}, F{function}, does not have the competition's checkpoints. Make the runs without "
            "--record-every, or for CEC 2026 with --record-every 10D."
        )
    lines = _lines(np.where(errors < SOLVED, SOLVED if suite == "cec2022" else 0.0, errors))
    if suite == "cec2022":
        lines += " ".join(f"{count:.0f}" for count in cell["solved_at"]) + "\n"
    name = "_".join([file_name(label), *([f"({setting})"] if setting else []), function, str(dim)])
    return [(f"{suite}/{name}.txt", lines)]


def _file_of_2026(cell: pd.DataFrame, records: np.ndarray, place: str) -> Files:
    _, _, dim, function, label = cell.iloc[0][CELL]
    if function == "2":
        warn("CEC 2026 does not have CEC 2017's F2, so that is left out.")
        return []
    if dim != LONG_DIM or len(cell) != RUNS_IN_2026:
        warn(f"{place} has {len(cell)} runs. CEC 2026 asks for {RUNS_IN_2026}, at D = {LONG_DIM}.")
    first = _errors_at(cell, np.array([1]))
    if first is None:
        warn(f"{place} has no error from before its first record, so the first row repeats the second.")
    errors = np.vstack([records[:1] if first is None else first, records])
    # A reader would take a label's final _D10 for the dimension.
    name = re.sub(r"_(?=[dD]\d+$)", "%5F", file_name(label))
    number = max(int(function) - 1, 1)
    return [
        (f"cec2026_D{dim}/{name}_CEC26_SOP_F{number}.txt", _lines(np.where(errors < SOLVED, 0.0, errors)))
    ]


def _thousand_records(cell: pd.DataFrame) -> np.ndarray | None:
    budget = int(cell["checkpoints"].iloc[0][-1])
    return None if budget % LONG else _errors_at(cell, np.arange(1, LONG + 1) * (budget // LONG))


def _errors_at(cell: pd.DataFrame, evaluations: np.ndarray) -> np.ndarray | None:
    """A row for each of these counts and a column a run, if every run has recorded them all."""
    curves = list(zip(cell["checkpoints"], cell["checkpoint_errors"], strict=True))
    if not all(np.isin(evaluations, points).all() for points, _ in curves):
        return None
    return np.column_stack([errors[np.searchsorted(points, evaluations)] for points, errors in curves])


def _lines(errors: np.ndarray) -> str:
    return "".join(" ".join(f"{error:.16e}" for error in row) + "\n" for row in errors.tolist())

"""The CEC competitions' text files, `NAME_FUNCTION_D.txt`: a row a checkpoint and a column a run."""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd

from jaxeda.errors import InputError
from jaxeda.exchange.files import file_name, read_bytes
from jaxeda.exchange.numbers import is_number, real_numbers
from jaxeda.exchange.text import decode
from jaxeda.protocols import protocol_budget
from jaxeda.results.names import clean_text, study_title
from jaxeda.results.notes import warn
from jaxeda.results.table import CELL, SOLVED

NAME = re.compile(r"(.+?)(?:_\(([01]{3})\))?_f?(\d{1,4})_d?(\d{1,4})d?\.txt", re.IGNORECASE)
ROWS = {"cec2014": 14, "cec2017": 14, "cec2018": 14, "cec2021": 16, "cec2022": 17}


def official_checkpoints(suite: str, dim: int) -> np.ndarray:
    budget = protocol_budget(suite, dim)
    if ROWS[suite] == 14:
        return int(budget) * np.array([1, 2, 3, 5, *range(10, 101, 10)]) // 100
    # The nudge keeps 10^-3 x 200,000 from rounding down to 199.
    return np.floor(float(dim) ** (np.arange(16) / 5 - 3) * budget + 1e-6).astype(int)


def read_competition_file(path: Path) -> pd.DataFrame:
    """The runs in one file. Its suite comes from its number of rows, or from the name of its folder."""
    name = NAME.fullmatch(path.name)
    assert name is not None
    errors, dim = _matrix(path), int(name[4])
    if len(errors) not in (1, *ROWS.values()) and errors.shape[1] in (1, *ROWS.values()):
        errors = errors.T
    if len(errors) not in (1, *ROWS.values()):
        raise InputError(
            f"{path} has {len(errors)} rows of numbers. A competition's file has 14, 16 (CEC 2021) or "
            "17 (CEC 2022), or one with the final errors."
        )
    rows = len(errors)
    hints = [f"cec{year}" for year in re.findall(r"cec\W?_?(20\d\d)", path.absolute().parent.name, re.I)]
    by_rows = {16: "cec2021", 17: "cec2022"}.get(rows, "")
    suite = next((hint for hint in hints if rows in (1, ROWS.get(hint))), by_rows)
    table = pd.DataFrame({"seed": range(errors.shape[1])})
    if rows == 17:
        errors, table["solved_at"] = errors[:-1], errors[-1]
    if (errors < -SOLVED).any():
        raise InputError(f"{path}, run {errors.min(axis=0).argmin() + 1}: an error is negative.")
    errors = np.where(errors <= SOLVED, 0.0, errors)  # CEC 2022 writes 1e-8 for a solved run.
    rising = (errors[1:] > errors[:-1] * 1.001).any(axis=0)
    if rising.any():
        raise InputError(
            f"{path}, run {rising.argmax() + 1}: the error rises from one checkpoint to the next. "
            "Each column must hold one run's best error so far."
        )
    protocol = suite or ("cec2014" if rows == 14 else "")
    table = table.assign(
        algorithm=clean_text(unquote(name[1])),
        suite=suite,
        setting=name[2] or "",
        function=str(int(name[3])),
        dim=dim,
        error=errors[-1],
        budget=protocol_budget(protocol, dim),
        numbered=False,
    )
    if rows > 1 and table["budget"].notna().all():
        table["checkpoints"] = pd.Series([official_checkpoints(protocol, dim)] * len(table), dtype=object)
        table["checkpoint_errors"] = pd.Series(list(errors.T), dtype=object)
    return table


def _matrix(path: Path) -> np.ndarray:
    lines = [line.replace('"', " ").strip(" \t,;") for line in decode(path, read_bytes(path)).split("\n")]
    rows: dict[int, list[str]] = {}
    for number, line in enumerate(lines, 1):
        # Commas separate the numbers, unless something else does.
        if re.search(r";|[^,\s] *\t", line):
            cells = re.split(r"\s*[;\t]\s*", line)
        else:
            cells = line.split() if re.search(r"[^,\s]\s+[^,\s]", line) else line.split(",")
        is_title = not rows and not is_number(cells[0]) and 2 * sum(map(is_number, cells)) <= len(cells)
        # A comment starts with # or %, but so does a spreadsheet's #DIV/0!.
        if line.strip() and not is_title and not re.match(r"[#%](?![A-Z/0]+[!?]|N/A)", line):
            rows[number] = cells
    if not rows:
        raise InputError(f"{path} holds no numbers.")
    numbers = list(rows)
    width = len(rows[numbers[0]])
    for number, cells in rows.items():
        if len(cells) != width:
            raise InputError(f"{path}, row {number}: {len(cells)} numbers, but row {numbers[0]} has {width}.")

    def where(index: int) -> str:
        return f"{path}, row {numbers[index // width]}, column {index % width + 1}"

    values = real_numbers(pd.Series([c for row in rows.values() for c in row], dtype=object), where, True)
    if np.isnan(values).any():
        raise InputError(f"{where(int(np.isnan(values).argmax()))}: the error is missing.")
    return values.reshape(-1, width)


def competition_files(runs: pd.DataFrame) -> list[tuple[str, str]]:
    """The name and text of each file, in a folder for each suite. The runs must have curves."""
    files = []
    for _, cell in runs.groupby(CELL, sort=False):
        suite, setting, dim, function, label = cell.iloc[0][CELL]
        place = f"{label} on {study_title(suite, setting, dim)}"
        if suite not in ROWS or not function.isdecimal():
            raise InputError(f"{place} is not on a CEC suite. Name or choose one with --suite.")
        budget = protocol_budget(suite, dim)
        if any(len(points) != min(ROWS[suite], 16) for points in cell["checkpoints"]):
            raise InputError(f"{place}, F{function}, does not have the competition's checkpoints.")
        if (cell["budget"] != budget).any():
            warn(f"{place} did not have the official budget, which readers of these files will assume.")
        errors = np.column_stack(cell["checkpoint_errors"].tolist())
        errors = np.where(errors < SOLVED, SOLVED if suite == "cec2022" else 0.0, errors)
        lines = [" ".join(f"{error:.16e}" for error in row) for row in errors]
        if suite == "cec2022":
            lines.append(" ".join(f"{count:.0f}" for count in cell["solved_at"]))
        name = "_".join([file_name(label), *([f"({setting})"] if setting else []), function, str(dim)])
        files.append((f"{suite}/{name}.txt", "\n".join(lines) + "\n"))
    return files

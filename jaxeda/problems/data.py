"""The organisers' shift vectors, matrices and permutations, checked before use."""

import functools
import hashlib
import json
import os
import zipfile
import zlib
from pathlib import Path

import numpy as np

from jaxeda.errors import InputError

DATA_VARIABLE = "JAXEDA_CEC_DATA"
MAX_FILE_BYTES = 16 * 2**20
# One compressed table for each of the organisers' files, so a function unpacks only its own.
PACKED = Path(__file__).with_name("cec_data.npz")
_REMEDY = f"Name the organisers' input_data folder, or name none and unset {DATA_VARIABLE} for jaxeda's copy"
_REINSTALL = f"Reinstall jaxeda, or point {DATA_VARIABLE} at the organisers' input_data folder"


def data_folder(year: int, data_dir: str | os.PathLike[str] | None = None) -> Path:
    """The folder that was named, or else one inside the packed copy, which only `parse` and `read` open."""
    named = data_dir or os.environ.get(DATA_VARIABLE)
    if not named:
        return PACKED / f"input_data_{year}"
    root = Path(named).expanduser()
    return next((f for f in (root / f"input_data_{year}", root / "input_data") if f.is_dir()), root)


def _unpack(path: Path) -> list[np.ndarray]:
    try:
        with PACKED.open("rb") as file, np.load(file) as archive:
            return list(archive[path.relative_to(PACKED).as_posix()])
    except (OSError, KeyError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"the CEC data file {path} is missing or damaged: {error}. {_REINSTALL}") from None


def parse(path: Path) -> list[np.ndarray]:
    """The numbers on each line that has any."""
    if PACKED in path.parents:
        return _unpack(path)
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise ValueError(f"it is larger than {MAX_FILE_BYTES} bytes")
        lines = path.read_text(encoding="utf-8-sig").splitlines()
        return [np.array(line.split(), np.float64) for line in lines if line.strip()]
    except OSError as error:
        raise InputError(
            f"the CEC data file {path} is missing or unreadable: {error.strerror}. {_REMEDY}"
        ) from None
    except ValueError as error:
        raise InputError(f"the CEC data file {path} has been altered: {error!s:.80}. {_REMEDY}") from None


def checksum(lines: list[np.ndarray]) -> str:
    """A digest of the numbers, which line endings and spacing do not change."""
    return hashlib.sha256(b"\n".join(line.astype("<f8").tobytes() for line in lines)).hexdigest()[:16]


@functools.cache
def checksums() -> dict[str, dict[str, str]]:
    """For each year, the digest of every file that a suite reads."""
    return json.loads(PACKED.with_name("checksums.json").read_text())


def read(folder: Path, year: int, name: str) -> list[np.ndarray]:
    lines = parse(folder / name)
    if checksum(lines) != checksums()[str(year)][name]:
        raise InputError(
            f"the CEC data file {folder / name} has been altered, or is not CEC {year}'s: "
            f"its checksum differs. {_REINSTALL if PACKED in folder.parents else _REMEDY}"
        )
    return lines

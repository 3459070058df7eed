"""Packs the CEC organisers' text files into the copy that jaxeda ships.

    python -m jaxeda.problems.pack_data FOLDER

The numbers are the organisers': Liang, Qu and Suganthan (2014); Awad, Ali, Liang, Qu and Suganthan (2017);
Mohamed, Hadi, Mohamed, Agrawal, Kumar and Suganthan (2021, from 2020's files); and Kumar, Price, Mohamed,
Hadi and Suganthan (2022).
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from jaxeda.errors import InputError
from jaxeda.problems import data


def pack(source: Path, target: Path) -> None:
    """Every file must match its checksum. The matrices are mostly zeros, which is why they pack so well."""
    tables: dict[str, Any] = {}
    for year, names in data.checksums().items():
        folder = data.data_folder(int(year), source)
        for name in names:
            tables[f"input_data_{year}/{name}"] = np.array(data.read(folder, int(year), name), "<f8")
    np.savez_compressed(target, **tables)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Pack the CEC organisers' data files.")
    parser.add_argument("folder", type=Path, help="holds input_data_2014, _2017, _2020 and _2022")
    parser.add_argument("--out", type=Path, default=data.PACKED, help="default: jaxeda's own copy")
    arguments = parser.parse_args()
    try:
        pack(arguments.folder, arguments.out)
    except (InputError, OSError) as error:
        parser.exit(1, f"Error: {error}\n")

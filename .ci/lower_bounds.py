"""Prints pyproject.toml's dependencies, each pinned to its lower bound, as a requirements file.

A resolver's "lowest" mode would quietly raise a bound that is false. Exact pins fail instead.
"""

import tomllib
from pathlib import Path

project = tomllib.loads(Path(__file__).parents[1].joinpath("pyproject.toml").read_text())["project"]
for requirement in project["dependencies"]:
    if ">=" not in requirement:
        raise SystemExit(f"{requirement} has no lower bound")
    print(requirement.replace(">=", "=="))

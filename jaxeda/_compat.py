"""The names of earlier releases. Importing `jaxeda` makes the modules that have moved importable again."""

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# An old module: the one that has its names today, and those of them that were renamed.
MOVED: dict[str, tuple[str, dict[str, str]]] = {
    "algorithms.acseda": ("algorithms.eda.acseda", {"Model": "ACSEDAModel"}),
    "algorithms.cma_es": ("algorithms.es.cma_es", {"Model": "CMAESModel"}),
    "algorithms.coordinate_search": (
        "algorithms.local.coordinate_search",
        {"Model": "CoordinateSearchModel"},
    ),
    "algorithms.e3_eda": ("algorithms.eda.e3_eda", {"Model": "E3EDAModel"}),
    "algorithms.eda_r1m_pr": ("algorithms.eda.eda_r1m_pr", {"Model": "EDAR1MPRModel"}),
    "algorithms.emna": ("algorithms.eda.emna", {}),
    "algorithms.ide_eda": ("algorithms.eda.ide_eda", {}),
    "algorithms.jso": ("algorithms.de.jso", {}),
    "algorithms.l_shade": ("algorithms.de.l_shade", {"Model": "SuccessHistoryModel"}),
    "algorithms.l_srtde": ("algorithms.de.l_srtde", {}),
    "algorithms.lm_ma_es": ("algorithms.es.lm_ma_es", {}),
    "algorithms.lshade_rsp": ("algorithms.de.lshade_rsp", {}),
    "algorithms.mls_eda": ("algorithms.eda.mls_eda", {"Model": "MLSEDAModel"}),
    "algorithms.multistart": ("algorithms.local.multistart", {}),
    "algorithms.pgpe": ("algorithms.es.pgpe", {}),
    "algorithms.quasi_newton": ("algorithms.local.quasi_newton", {"Model": "QuasiNewtonModel"}),
    "algorithms.rde26": ("algorithms.de.rde26", {}),
    "algorithms.sep_cma_es": ("algorithms.es.sep_cma_es", {}),
    "core.box": ("spaces.box", {}),
    "core.relay": (
        "algorithms.auto.portfolio",
        {"Relay": "Portfolio", "RelayModel": "PortfolioModel", "Model": "PortfolioModel"},
    ),
    "kernels.compat": ("_jax.compat", {}),
}
# The names that those modules no longer hold, and where they are.
ELSEWHERE = {"SuccessHistoryModel": "algorithms.de.success_history"}


class _MovedModules:
    """An import hook, so that an old module's name costs nothing until a program uses it."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        is_moved = name.startswith("jaxeda.") and name.removeprefix("jaxeda.") in MOVED
        return ModuleSpec(name, self) if is_moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, old: ModuleType) -> None:
        home, renamed = MOVED[old.__name__.removeprefix("jaxeda.")]
        names = vars(importlib.import_module(f"jaxeda.{home}"))
        vars(old).update({name: value for name, value in names.items() if not name.startswith("__")})
        for former, name in renamed.items():
            vars(old)[former] = getattr(importlib.import_module(f"jaxeda.{ELSEWHERE.get(name, home)}"), name)


def moved_from(package: str) -> Callable[[str], ModuleType]:
    """A package's `__getattr__`, by which its old modules are attributes without an import."""

    def module(name: str) -> ModuleType:
        if f"{package}.{name}".removeprefix("jaxeda.") not in MOVED:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return importlib.import_module(f"{package}.{name}")

    return module


sys.meta_path.append(_MovedModules())

"""The names of earlier releases. Importing `jaxeda` makes the modules that have moved importable again."""

import functools
import importlib
import operator
import sys
from collections.abc import Callable, Mapping
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar, cast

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
# By their old names: an optimiser's hooks, a `Context`'s fields, keywords, and the keys of `diagnostics`.
HOOKS = {"most_asks": "max_asks"}
ATTRIBUTES = {"least_spread": "min_std"}
KEYWORDS = {"now": "context"}
KEYS = {"spread": "std", "leg": "phase"}

Class = TypeVar("Class", bound=type)
Function = TypeVar("Function", bound=Callable[..., Any])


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


def with_old_hooks(cls: Class) -> Class:
    """Makes both names of a hook mean the nearest definition of either, so that `super()` serves both."""
    for names in HOOKS.items():
        nearest = next(vars(one) for one in cls.__mro__ if vars(one).keys() & names)
        if len(defined := nearest.keys() & names) == 1:
            hook = nearest[defined.pop()]
            for name in names:
                setattr(cls, name, hook)
    return cls


def with_old_attributes(cls: Class) -> Class:
    for old, new in ATTRIBUTES.items():
        setattr(cls, old, property(operator.attrgetter(new), doc=f"The old name of `{new}`."))
    return cls


def with_old_keywords(function: Function) -> Function:
    @functools.wraps(function)
    def renaming(*args: Any, **keywords: Any) -> Any:
        return function(*args, **{KEYWORDS.get(name, name): value for name, value in keywords.items()})

    return cast(Function, renaming)


def with_old_keys(values: dict[str, Any]) -> dict[str, Any]:
    return values | {old: values[new] for old, new in KEYS.items() if new in values}


def without_old_keys(values: Mapping[str, Any]) -> dict[str, Any]:
    """Where both keys are there, the old one is a user's own, and holds."""
    renamed = {new: values[old] for old, new in KEYS.items() if old in values}
    return {name: value for name, value in values.items() if name not in KEYS} | renamed


sys.meta_path.append(_MovedModules())

"""The names of earlier releases. Importing `jaxeda` makes the modules that have moved importable again."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

FAMILIES = {
    "eda": "acseda e3_eda eda_r1m_pr emna ide_eda mls_eda",
    "de": "jso l_shade l_srtde lshade_rsp rde26",
    "es": "cma_es lm_ma_es pgpe sep_cma_es",
    "local": "coordinate_search multistart quasi_newton",
}
MOVED = {
    "core.box": "spaces.box",
    "core.relay": "algorithms.auto.portfolio",
    "kernels.compat": "_jax.compat",
    **{
        f"algorithms.{one}": f"algorithms.{family}.{one}"
        for family in FAMILIES
        for one in FAMILIES[family].split()
    },
}
RENAMED = {"Relay": "Portfolio", "RelayModel": "PortfolioModel"}


class _MovedModules:
    """An import hook, so that an old module's name costs nothing until a program uses it."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        is_moved = name.startswith("jaxeda.") and name.removeprefix("jaxeda.") in MOVED
        return ModuleSpec(name, self) if is_moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, old: ModuleType) -> None:
        new = importlib.import_module(f"jaxeda.{MOVED[old.__name__.removeprefix('jaxeda.')]}")
        names = {name: value for name, value in vars(new).items() if not name.startswith("__")}
        names |= {former: names[name] for former, name in RENAMED.items() if name in names}
        # In 0.1.0 every algorithm's model was called `Model`.
        models = [value for name, value in names.items() if name.endswith("Model")]
        own = [model for model in models if model.__module__ == new.__name__] or models
        vars(old).update(names, **({"Model": own[0]} if own else {}))


sys.meta_path.append(_MovedModules())

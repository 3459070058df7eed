"""A user's optimiser or problem, named as `module:name` or `path/to/file.py:name`."""

import importlib
import sys
from pathlib import Path
from typing import Any

from jaxeda.core.source import is_library
from jaxeda.errors import InputError

_modules_before = set(sys.modules)
_packages: set[str] = set()  # Those that references have named.
_contents: dict[Path, bytes] = {}  # Each named file, as it was imported.


def locate(reference: str, home: Path = Path()) -> str:
    """Make a reference importable from `home`, and return it as `module:name`."""
    module, _, name = reference.rpartition(":")
    if not (module and name):
        raise InputError(f"{reference!r} is not an import path: write module:name or file.py:name")
    file = (home / Path(module).expanduser()).resolve() if module.endswith(".py") else None
    if file and not file.is_file():
        raise InputError(f"cannot import {reference}: there is no file {file}")
    # Last on the path, so that a user's files never hide a module that jaxeda has yet to import.
    if (folder := str(file.parent if file else home.resolve())) not in sys.path:
        sys.path.append(folder)
    if file is None:
        return reference
    if Path(load(f"{file.stem}:__spec__").origin or "").resolve() != file:
        raise InputError(f"cannot import {file}: another module is called {file.stem}, so rename the file")
    if _contents.get(file, content := file.read_bytes()) != content:
        load(f"{file.stem}:{name}", again=True)
    _contents[file] = content
    return f"{file.stem}:{name}"


def load(reference: str, again: bool = False) -> Any:
    """The object at `module:name`."""
    module, _, name = reference.partition(":")
    _packages.add(module.partition(".")[0])
    try:
        imported: Any = importlib.import_module(module)
        if again:
            imported.__loader__.exec_module(imported)
    except Exception as error:  # Importing runs the user's code, which may raise anything.
        raise InputError(f"cannot import {module}: {type(error).__name__}: {error}") from error
    if not hasattr(imported, name):
        raise InputError(f"the module {module} has nothing called {name!r}")
    return getattr(imported, name)


def forget_users_modules() -> None:
    """So that the next `load` reads their files again."""
    for name in set(sys.modules) - _modules_before:
        has_file = getattr(sys.modules[name], "__file__", None) is not None
        if name.partition(".")[0] in _packages - {"jaxeda"} or (has_file and not is_library(name)):
            del sys.modules[name]
    importlib.invalidate_caches()


def source_file(reference: str) -> str | None:
    """The file of a module that stands alone. None for a part of a package."""
    spec = load(f"{reference.partition(':')[0]}:__spec__")
    return None if spec.parent else str(spec.origin)

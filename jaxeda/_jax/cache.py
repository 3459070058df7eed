"""The cache of compiled programs on disk. The command line uses it, and the library only if asked to."""

import importlib
import os
import re
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

MAX_BYTES = 2**30


def use_compilation_cache() -> None:
    """Keeps compiled programs on disk from now on, so that a later process need not compile them.

    It turns on JAX's persistent cache for the whole process, in `jaxeda/compiled` in the user's cache folder
    unless JAX has been given another. Whatever is wrong with that folder only costs compiling again.
    """
    with suppress(KeyError, AttributeError, ImportError):  # This JAX has dropped one of the settings.
        _turn_on()


def _turn_on() -> None:
    import jax

    chosen = jax.config.values["jax_compilation_cache_dir"]
    folder = Path(chosen) if chosen else user_cache_path("jaxeda") / "compiled"
    if not jax.config.values["jax_enable_compilation_cache"]:
        return
    if not chosen:
        try:
            # Its entries are machine code, so nobody else may write there.
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError:
            return
        trim(folder, MAX_BYTES)
        jax.config.update("jax_compilation_cache_dir", str(folder))
    show = warnings.showwarning

    def heal(message: Warning | str, *args: Any, **kwargs: Any) -> None:
        found = re.match(r"Error (\w+) persistent compilation cache entry for '([^']*)'", str(message))
        if not found:
            show(message, *args, **kwargs)
        elif found[1] == "reading" and not chosen:
            _delete_damaged(folder)

    warnings.showwarning = heal
    warnings.filterwarnings("always", "Error .* persistent compilation cache")
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # JAX decides whether there is a cache when it first compiles, which may have happened.
    importlib.import_module("jax.experimental.compilation_cache.compilation_cache").reset_cache()


@cache
def _delete_damaged(folder: Path) -> None:
    """JAX never replaces a damaged entry, and does not say which one it is. One search a process will do."""
    with suppress(OSError):
        # On a GPU, XLA keeps files and a folder of its own here, in other formats.
        for entry in folder.glob("*-cache"):
            if entry.is_file() and not _is_sound(entry):
                with suppress(OSError):
                    entry.unlink()


def _is_sound(entry: Path) -> bool:
    """Only a private function of JAX can tell. Without it no entry is trusted, and the cache fills again."""
    try:
        from jax._src.compilation_cache import decompress_executable

        decompress_executable(entry.read_bytes())
    except Exception:  # Which one depends on the compression library that JAX found.
        return False
    return True


def trim(folder: Path, max_bytes: int) -> None:
    """Delete the oldest files beyond a total size. JAX's own limit would fail on a read-only folder."""
    files = []
    for parent, _, names in os.walk(folder):
        for path in (Path(parent, name) for name in names):
            with suppress(OSError):  # Another process may be trimming too.
                status = path.lstat()
                files.append((status.st_mtime, status.st_size, path))
    for _, size, path in sorted(files, reverse=True):
        max_bytes -= size
        if max_bytes < 0:
            with suppress(OSError):
                path.unlink()

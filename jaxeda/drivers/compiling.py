"""Compiles programs once, with the options that suit the device, and keeps the recent ones."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

import jax

from jaxeda.kernels.compat import compile_tuned
from jaxeda.kernels.promotion import usual_promotion
from jaxeda.kernels.x64 import retried_if_stale

# A compiled program holds hundreds of memory maps, and Linux allows a process about 65,000.
KEPT_PROGRAMS = 48

_programs: OrderedDict[Hashable, Any] = OrderedDict()
_lock = threading.Lock()


def compiled(
    key: Hashable, function: Callable[..., Any], platform: str, *args: Any, donate: tuple[int, ...] = ()
) -> Any:
    """`function` compiled for arguments like `args`. `key` must tell different functions apart."""
    leaves, structure = jax.tree.flatten(args)
    key = (key, structure, tuple(map(jax.typeof, leaves)))
    with _lock:
        if key in _programs:
            _programs.move_to_end(key)
            return _programs[key]

    # JAX's caches keep a program for as long as its function lives, so each gets one of its own.
    @usual_promotion()
    def program(*args: Any) -> Any:
        return function(*args)

    lowered = retried_if_stale(lambda: jax.jit(program, donate_argnums=donate).lower(*args))
    result = compile_tuned(lowered, platform)
    with _lock:
        _programs[key] = result
        while len(_programs) > KEPT_PROGRAMS:
            _programs.popitem(last=False)
    return result

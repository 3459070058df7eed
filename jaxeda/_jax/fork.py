"""A fork copies JAX's state but not its threads, so the child would wait for them for ever."""

import os
import sys

_is_forked_from_jax = False


def _note_fork() -> None:
    global _is_forked_from_jax
    _is_forked_from_jax = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


def refuse_after_fork() -> None:
    if _is_forked_from_jax:
        raise RuntimeError(
            "this process was forked from one that had used JAX, so JAX would hang in it. Start it with "
            'spawn: multiprocessing.get_context("spawn").Pool(), or mp_context= for a ProcessPoolExecutor'
        )


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)

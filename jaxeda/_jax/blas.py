"""Keeps LAPACK, which decomposes JAX's matrices on a CPU, on the thread that calls it.

The seeds already fill the cores. OpenBLAS's own threads would make them queue for one pool, which spins.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from threading import Lock

from threadpoolctl import threadpool_limits

_lock, _limits, _users = Lock(), ExitStack(), 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The setting is the whole process's, so of several overlapping uses the last one restores it."""
    global _users
    with _lock:
        if not _users:
            import scipy.linalg  # noqa: F401  JAX calls SciPy's copy, which must be loaded to be limited.

            _limits.enter_context(threadpool_limits(1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limits.close()

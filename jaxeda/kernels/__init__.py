"""Tuned array routines. Each is tested against its plain `jax.numpy` form."""

from jaxeda._compat import moved_from

__getattr__ = moved_from(__name__)

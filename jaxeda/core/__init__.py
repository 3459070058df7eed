"""The ask/tell protocol, the engine behind it, and what an algorithm is written in."""

from jaxeda._compat import moved_from

__getattr__ = moved_from(__name__)

"""The default optimiser: a portfolio of others, and its plans."""

from jaxeda.algorithms.auto.auto import Auto

__all__ = ["Auto"]

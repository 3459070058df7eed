"""The default optimiser: a portfolio of others, and its plan."""

from jaxeda.algorithms.auto.auto import Auto

__all__ = ["Auto"]

"""Differential evolution: the SHADE family, and the recent competition winners."""

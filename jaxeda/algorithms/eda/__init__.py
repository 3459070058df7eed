"""Estimation-of-distribution algorithms: the five papers, and their baseline EMNA."""

"""Checkpoints: their file formats, a run's identity, and migrations from earlier releases."""

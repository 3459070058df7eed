"""Our own results: the folder, the table of runs, and the published figures. No JAX."""

"""Other people's files: reading their results, and writing ours in their formats. No JAX."""

"""jaxeda inside other libraries: SciPy's `method=`, and Optuna."""

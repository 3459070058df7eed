import os

# Most of the suite's time is compiling, and this flag shortens it. It changes no result beyond rounding.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=1")

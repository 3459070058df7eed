"""Every work-around for JAX and XLA: compiler options, the x64 flag, and the caches of programs."""

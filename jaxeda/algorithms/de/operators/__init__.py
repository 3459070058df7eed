"""The parts that the DE algorithms share: archive, crossover, parameter memory, mutation and its pools."""

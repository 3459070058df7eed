"""What the local searches share."""

from typing import Any, ClassVar

from jax import Array

from jaxeda.core.optimizer import Optimizer


class LocalSearch(Optimizer):
    """It goes on from the best point so far, so it needs no population, and can tell when it is done."""

    smallest_population: ClassVar[int] = 1

    @classmethod
    def default_population(cls, dim: int) -> int:
        return 1

    def finished(self, model: Any) -> Array:
        """Whether it has nothing more to gain."""
        raise NotImplementedError

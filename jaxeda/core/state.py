"""What a run remembers."""

from typing import Any, NamedTuple

import jax
from jax import Array

from jaxeda.core.signature import Signature
from jaxeda.spaces.point import restored
from jaxeda.spaces.region import Region
from jaxeda.trees import ArrayTree


@jax.tree_util.register_static
class PlanName(str):
    """It is part of the state's structure, as the shapes of the plan's model are."""


class _Fields(NamedTuple):
    best_x: ArrayTree
    best_f: Array
    evaluations: Array
    key: Array
    asks: Array
    stage: Array
    """0 for the first population, and then 1 onwards for the algorithm's stages."""
    points: Any
    """The last batch, flat."""
    pending: Array
    """How many of its rows wait for their values."""
    x0_given: Array
    model: Any
    """The algorithm's own part."""
    signature: Signature | None = None
    """Which optimiser began the run, so that a checkpoint can be refused by another."""
    best_violation: Any = None
    """0 if `best_x` is feasible. Otherwise no point was, and it is the least violating one."""
    region: Region | None = None
    value_unit: Any = None
    """Where there is a `best_violation`: the unit of the values in `core.merit`."""
    plan: PlanName | None = None
    """That of a `Planned` algorithm."""


class State(_Fields):
    """Everything that a run remembers, as a pytree of arrays whose shapes never change.

    Attributes:
        best_x (ArrayTree): the best point so far, in your own structure.
        best_f (Array): its value, which is +inf until a lower one has been told.
        best_violation (Array): 0 if `best_x` is feasible. Otherwise no point was, and it is the least
            violating one.
        evaluations (Array): how many have counted.
        model (Any): the algorithm's own part. `Optimizer.diagnostics` describes it in lasting terms.
    """

    __slots__ = ()

    @property
    def best_x(self) -> Any:
        """The best point, in the user's own structure and types."""
        return restored(self.stored_x)

    @property
    def stored_x(self) -> Any:
        """The same as a pytree of arrays, which a model need not be."""
        return self[0]

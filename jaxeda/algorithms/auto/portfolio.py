"""An optimiser made of others that run one after another."""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.core import engine
from jaxeda.core.algorithm import Algorithm
from jaxeda.core.diagnostics import described
from jaxeda.core.optimizer import Optimizer
from jaxeda.core.population import Population
from jaxeda.core.resumption import shapes
from jaxeda.core.settings import count, setting
from jaxeda.core.stage import Context, Proposal, Stage
from jaxeda.spaces.bounds import MAX_DIM


class PortfolioModel(NamedTuple):
    legs: tuple[Any, ...]
    began: Array
    """For each leg, the evaluations that were spent before it."""


class Portfolio(Optimizer):
    """Runs its `legs` in turn. They share the best point, and nothing else.

    A leg ends when it is `finished`, or when its budget and all earlier ones are spent: what a leg leaves
    over goes to the next. Each measures t over its own part of the run.
    """

    @property
    def legs(self) -> Sequence[Optimizer]:
        """Optimisers whose budgets add up to this one's."""
        raise NotImplementedError

    @property
    def capacity(self) -> int:
        return max(leg.capacity for leg in self.legs)

    @property
    def stages(self) -> list[Stage]:
        legs = self.legs
        return [self._lifted(i, stage) for i, leg in enumerate(legs) for stage in engine.all_stages(leg)][1:]

    def first_batch(self, context: Context) -> Proposal:
        leg = self.legs[0]
        return self._cut(0, leg.first_batch(self._local(0, jnp.int32(0), context)), context)

    def start(self, first: Population, context: Context) -> PortfolioModel:
        def model(i: int, leg: Optimizer) -> Any:
            local = self._local(i, jnp.int32(0), context)
            return (leg.start if i == 0 else partial(engine.blank_model, leg))(
                first.head(leg.capacity), local
            )

        began = jnp.where(jnp.arange(len(self.legs)) > 0, context.evaluations, 0)
        return PortfolioModel(tuple(model(*leg) for leg in enumerate(self.legs)), began)

    def next_stage(self, stage: Array, model: PortfolioModel, context: Context) -> Array:
        following = stage
        for i, (leg, first, after) in enumerate(self._spans()):
            inside = first + leg.next_stage(
                stage - first, model.legs[i], self._local(i, model.began[i], context)
            )
            if i + 1 < len(self.legs):
                inside = jnp.where(
                    (context.evaluations >= self._end(i)) | leg.finished(model.legs[i]), after, inside
                )
            following = jnp.where((first <= stage) & (stage < after), inside, following)
        return following

    def between_generations(self, stage: Array, model: PortfolioModel) -> Array:
        between = jnp.bool_(False)
        for (leg, first, after), own in zip(self._spans(), model.legs, strict=True):
            inside = (first < stage) & (stage < after)
            between |= (stage == first) | (inside & leg.between_generations(stage - first, own))
        return between

    def centre(self, model: PortfolioModel, context: Context) -> Array:
        """That of the last leg to have begun."""
        middle = context.best_x
        for i, (leg, own) in enumerate(zip(self.legs, model.legs, strict=True)):
            local = self._local(i, model.began[i], context)
            middle = jnp.where(local.evaluations > 0, leg.centre(own, local), middle)
        return middle

    def adapted_values(self, model: PortfolioModel, context: Context) -> dict[str, Any]:
        """Those of the last `leg` to have begun, with zeros for what only others have."""
        values: dict[str, Array] = {}
        for i, (leg, own) in enumerate(zip(self.legs, model.legs, strict=True)):
            local = self._local(i, model.began[i], context)
            new = described(leg, own, local) | {"leg": jnp.int32(i)}
            values = {
                name: _one_of(local.evaluations > 0, new.get(name), values.get(name)) for name in values | new
            }
        return values

    def carried_over(
        self, stage: Array, model: PortfolioModel, blank: PortfolioModel, context: Context
    ) -> tuple[Array, PortfolioModel]:
        """A leg whose model no longer fits begins anew."""
        legs, began = [], model.began
        for i, (leg, first, after) in enumerate(self._spans()):
            local, running = self._local(i, began[i], context), (first <= stage) & (stage < after)
            inside, own = leg.carried_over(stage - first, model.legs[i], blank.legs[i], local)
            if shapes(own) != shapes(blank.legs[i]) and i > 0:
                inside, own = jnp.int32(0), blank.legs[i]
            began = began.at[i].set(
                jnp.where(running & (inside == 0) & (i > 0), context.evaluations, began[i])
            )
            stage = jnp.where(running, first + inside, stage)
            legs.append(own)
        return stage, PortfolioModel(tuple(legs), began)

    def with_budget_as_data(self) -> Algorithm:
        if not self.trusts("with_budget_as_data"):
            return self
        parts = tuple(leg.with_budget_as_data() for leg in self.legs)
        sizes: dict[str, Any] = {"population_size": self.population_size, "rows": self.capacity}
        return _GivenLegs(self.bounds, budget=self.budget, parts=parts, **sizes)._with_data("budget")

    def _spans(self) -> list[tuple[Optimizer, int, int]]:
        """Each leg with the range of its stages' numbers."""
        limits = itertools.accumulate((1 + len(leg.stages) for leg in self.legs), initial=0)
        return [(leg, *span) for leg, span in zip(self.legs, itertools.pairwise(limits), strict=True)]

    def _end(self, i: int) -> int:
        return sum(leg.budget for leg in self.legs[: i + 1])

    def _local(self, i: int, began: Array, context: Context) -> Context:
        def own(t: Array) -> Array:
            return jnp.clip((t * self.budget - began) / jnp.maximum(self._end(i) - began, 1), 0, 1)

        return context._replace(
            evaluations=context.evaluations - began,
            t=own(context.t),
            t_asked=own(context.t_asked),
            x0_given=context.x0_given & (i == 0),
            draws=context.draws.span(0, self.legs[i].capacity),
        )

    def _cut(self, i: int, proposal: Proposal, context: Context) -> Proposal:
        leg = self.legs[i]
        size = jnp.minimum(proposal.size, self._end(i) - context.evaluations)
        return proposal._replace(size=size, repair=proposal.repair or leg.repair, capacity=leg.capacity)

    def _lifted(self, i: int, stage: Stage) -> Stage:
        """A leg's stage as a stage of the relay."""

        def ask(model: PortfolioModel, context: Context) -> Proposal:
            return self._cut(i, stage.ask(model.legs[i], self._local(i, model.began[i], context)), context)

        def tell(model: PortfolioModel, batch: Population, context: Context) -> PortfolioModel:
            local = self._local(i, model.began[i], context)
            own = stage.tell(model.legs[i], batch.head(self.legs[i].capacity), local)
            # Until a leg starts, its beginning moves along with the count.
            began = jnp.where(jnp.arange(len(model.began)) > i, context.evaluations, model.began)
            return PortfolioModel((*model.legs[:i], own, *model.legs[i + 1 :]), began)

        return Stage(ask, tell)


def _one_of(condition: Array, new: Array | None, old: Array | None) -> Array:
    """`jnp.where` for two values of which one may be missing or shorter, and is then filled with zeros."""
    longer = max((one for one in (new, old) if one is not None), key=jnp.size)

    def filled(one: Array | None) -> Array:
        if one is None:
            return jnp.zeros_like(longer)
        return one if one.shape == longer.shape else jnp.pad(one, (longer.size - one.size, 0))

    return jnp.where(condition, filled(new), filled(old))


class _GivenLegs(Portfolio):
    parts: tuple[Any, ...] = setting(lambda _, parts: parts, leaf=True)
    rows: int = count(1, 1)

    largest_dim: ClassVar[int] = MAX_DIM

    @property
    def capacity(self) -> int:
        return self.rows

    @property
    def legs(self) -> Sequence[Optimizer]:
        return self.parts

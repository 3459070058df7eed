"""An Optax optimiser as a setting: compared by what it computes, and with a state of plain arrays."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda._jax.compat import evaluated
from jaxeda._jax.promotion import usual_promotion
from jaxeda.errors import InputError
from jaxeda.spaces.frozen import as_plain, from_plain, identity_of
from jaxeda.spaces.layout import Layout


class OptaxStep:
    """Steps on a flat vector, by an optimiser that sees it in the user's structure.

    Optax's optimisers are closures, so `optax.adam(0.01)` differs from `optax.adam(0.01)` and would compile
    again. These are equal if their traced steps are.
    """

    @usual_promotion()
    def __init__(self, transformation: Any, layout: Layout) -> None:
        if not all(callable(getattr(transformation, name, None)) for name in ("init", "update")):
            raise InputError(
                f"optimizer must be an Optax optimiser, such as optax.adam(0.01); got {transformation!r:.80}"
            )
        self.transformation, self.layout = transformation, layout
        vector, values = (jax.ShapeDtypeStruct((size,), np.float32) for size in (layout.dim, 2))

        def first_step(x: Array, gradient: Array, values: Array) -> Any:
            return self.step(x, gradient, self.init(x), values)

        try:
            with jax.enable_x64(False):
                trace, state = jax.make_jaxpr(first_step)(vector, vector, values), self._blank(vector)
                program = jax.jit(partial(evaluated, trace.jaxpr), keep_unused=True)
                text = program.lower(trace.consts, vector, vector, values).as_text()
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"this optimizer cannot take a step from the parameters and a gradient alone: {error}"
            ) from error
        # The text does not say which Python function a callback leads to.
        self._key = object() if "callback" in text else text, *map(identity_of, trace.consts)
        self._constants = trace.consts  # While they live, their ids are theirs alone.
        # A checkpoint is known by this text, which unlike the program outlasts a release of JAX.
        parts = jax.tree.leaves(state, is_leaf=lambda node: hasattr(node, "_fields"))
        numbers = {abs(float(n)) for n in _float_literals(trace.jaxpr)} - {0, 1, np.inf}
        names = [type(part).__name__ for part in parts if hasattr(part, "_fields")]
        self._text = f"optax({', '.join([*names, *(f'{n:.6g}' for n in sorted(numbers))])})"

    @classmethod
    def of(cls, given: Any, layout: Layout) -> "OptaxStep":
        return cls(given.transformation if isinstance(given, OptaxStep) else given, layout)

    def _blank(self, x: Any) -> Any:
        return jax.eval_shape(lambda x: self.transformation.init(self.layout.split(x)), x)

    def init(self, x: Array) -> tuple[Array, ...]:
        return _plain_leaves(self.transformation.init(self.layout.split(x)), x.dtype)

    def step(
        self, x: Array, gradient: Array, plain: tuple[Array, ...], values: Array
    ) -> tuple[Array, tuple[Array, ...]]:
        """The next x and state. Optimisers that watch the loss are given the mean of the finite `values`."""
        import optax

        structure: Any
        blanks, structure = jax.tree.flatten(self._blank(x))
        state = structure.unflatten(map(from_plain, plain, blanks))
        finite = jnp.isfinite(values)
        loss = (jnp.where(finite, values, 0) / jnp.maximum(finite.sum(), 1)).sum()
        updates, state = optax.with_extra_args_support(self.transformation).update(
            self.layout.split(gradient), state, self.layout.split(x), value=loss
        )
        step = jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(updates)]).astype(x.dtype)
        return x + jnp.where(jnp.isfinite(step), step, 0), _plain_leaves(state, x.dtype)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, OptaxStep) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return self._text

    def __reduce__(self) -> tuple[Any, ...]:
        return OptaxStep, (self.transformation, self.layout)


def _float_literals(jaxpr: Any) -> list[np.ndarray]:
    scalars = [v for eqn in jaxpr.eqns for v in eqn.invars if hasattr(v, "val") and not v.aval.shape]
    return [np.asarray(v.val, v.aval.dtype) for v in scalars if getattr(v.aval.dtype, "kind", "") == "f"]


def _plain_leaves(state: Any, dtype: np.dtype) -> tuple[Array, ...]:
    leaves = [jnp.asarray(as_plain(leaf)) for leaf in jax.tree.leaves(state)]
    return tuple(jnp.asarray(a, dtype if jnp.issubdtype(a.dtype, jnp.floating) else a.dtype) for a in leaves)

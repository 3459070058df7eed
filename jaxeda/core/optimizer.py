"""The protocol that every optimiser follows."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from chex import ArrayTree, PRNGKey
from jax import Array, lax
from jax.tree_util import Partial
from jax.typing import ArrayLike

from jaxeda.core import engine
from jaxeda.core.algorithm import Algorithm
from jaxeda.core.box import is_traced
from jaxeda.core.draws import Draws
from jaxeda.core.engine import State
from jaxeda.core.generation import generation
from jaxeda.errors import InputError
from jaxeda.kernels.promotion import under_present_promotion, usual_promotion
from jaxeda.kernels.xla import for_its_platform


class Batch(NamedTuple):
    """Points to evaluate. `x` always has `capacity` rows in the box, and only the first `size` count."""

    x: Any
    size: Array


class Optimizer(Algorithm):
    """An immutable optimiser over a box, with pure `init`, `ask`, `tell`, `step` and `done`.

    A subclass declares its settings, and gives `default_population`, `start` and `stages`.
    """

    def settings(self) -> dict[str, Any]:
        """Every option by name, with the defaults filled in."""
        names = [field.name for field in self._fields() if field.name not in ("bounds", "budget")]
        return {name: getattr(self, name) for name in names}

    def in_float64(self) -> Self:
        """The same optimiser for float64 points, whatever the type of its bounds."""
        return self.in_dtype("float64")

    def in_dtype(self, dtype: str) -> Self:
        """The same optimiser for points of this type, "float32" or "float64"."""
        return self._with(bounds=self.bounds.in_dtype(dtype))

    def init(self, key: PRNGKey, x0: ArrayTree | None = None) -> State:
        """A new run. It evaluates nothing. If `x0` is given, it is the first point of the first batch."""
        typed = isinstance(key, Array) and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key)
        if np.ndim(key) != (0 if typed else 1):
            raise InputError(f"key must be one JAX key, such as jax.random.key(0); got {key!r:.80}")
        self.bounds.check_range()
        return _init(self, key, None if x0 is None else self.bounds.start_point(x0))

    def ask(self, state: State) -> tuple[Batch, State]:
        """The next points to evaluate. Asking again before `tell` gives the same points."""
        return for_its_platform(_ask, self, state)

    def tell(self, state: State, values: ArrayLike | Sequence[float]) -> State:
        """Learns from one value for each row of the batch, or outside `jit` for each row that counts."""
        xp: Any = jnp if is_traced(values) else np
        told = xp.asarray(values)
        if told.dtype.kind not in "biufV":
            raise InputError(f"tell takes real numbers, got {values!r:.80}")
        shapes = [(self.capacity,)]
        if not is_traced(state.pending):
            size = int(state.pending)
            if size == 0 and not self.done(state):
                raise InputError("no batch is waiting: pass tell the state that ask returned")
            shapes.append((size,))
        if told.shape not in shapes:
            wanted = " or ".join(dict.fromkeys(map(str, shapes)))
            raise InputError(f"tell takes values of shape {wanted}, one a row, but got shape {told.shape}")
        with np.errstate(over="ignore"):
            padded = xp.pad(told.astype(state.best_f.dtype), (0, self.capacity - len(told)))
        return for_its_platform(_tell, self, state, padded)

    def step(self, state: State, fun: Callable[..., Array], *args: Any, noisy: bool = False) -> State:
        """One whole generation of a batched JAX function: `fun(x, *args)` gives one value a row.

        `fun` may be given any number of rows at a time. With `noisy`, the call is `fun(x, keys, *args)`,
        with a fresh JAX key for each row.
        """
        if is_traced((state, args)) or not isinstance(fun, Hashable):
            return for_its_platform(lambda state, args: _step(self, state, fun, args, noisy), state, args)
        is_pytree = not jax.tree_util.all_leaves([fun])
        step = partial(_compiled_step, noisy=noisy)
        return for_its_platform(step, self, state, fun if is_pytree else Partial(fun), args)

    @usual_promotion()
    def noise_keys(self, state: State) -> Array:
        """After `ask`: the key for each row that `step(..., noisy=True)` would pass to the objective."""
        return engine.draws_of(self, state).keys()

    def done(self, state: State) -> Array:
        """Whether the budget is spent."""
        return state.evaluations >= self.budget


_init = jax.jit(engine.init)


@jax.jit
@usual_promotion()
def _ask(opt: Optimizer, state: State) -> tuple[Batch, State]:
    asked = engine.ask(opt, state)
    state = state._replace(
        points=jnp.where(asked.pending > 0, asked.points, state.points), pending=asked.pending
    )
    return Batch(opt.bounds.unflatten(state.points), state.pending), state


@jax.jit
@usual_promotion()
def _tell(opt: Optimizer, state: State, values: Array) -> State:
    return lax.cond(state.pending > 0, lambda: engine.tell(opt, state, values), lambda: state)


def _step(opt: Optimizer, state: State, fun: Callable[..., Array], args: Any, noisy: bool) -> State:
    fun = under_present_promotion(fun)

    def objective(x: Array, draws: Draws) -> Array:
        values = fun(opt.bounds.unflatten(x), *([draws.keys()] if noisy else []), *args)
        if values is None or jnp.shape(values) != (len(x),):
            got = "None" if values is None else f"shape {jnp.shape(values)}"
            raise InputError(
                f"step takes a batched function: for {len(x)} points it must return shape ({len(x)},), "
                f"but it returned {got}. jax.vmap batches a function of one point"
            )
        return jnp.asarray(values)

    with usual_promotion():
        return generation(opt, state, objective)


_compiled_step = partial(jax.jit, static_argnames="noisy")(_step)

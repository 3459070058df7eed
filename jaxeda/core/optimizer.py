"""The protocol that every optimiser follows."""

import dataclasses
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from chex import ArrayTree, PRNGKey
from jax import Array, lax
from jax.tree_util import Partial
from jax.typing import ArrayLike

from jaxeda.core import engine
from jaxeda.core.box import as_box, is_traced
from jaxeda.core.draws import Draws
from jaxeda.core.engine import State
from jaxeda.core.population import Population
from jaxeda.core.repair import REPAIRS
from jaxeda.core.settings import Settings, choice, setting, whole_number
from jaxeda.core.stage import Context, Proposal, Stage
from jaxeda.errors import InputError
from jaxeda.kernels.promotion import under_present_promotion, usual_promotion

# The evaluations for each coordinate that the papers' settings assume.
PAPERS_BUDGET = 10_000
MAX_POPULATION_ENTRIES = 200_000_000


class Batch(NamedTuple):
    """Points to evaluate. `x` always has `capacity` rows in the box, and only the first `size` count."""

    x: Any
    size: Array


class Optimizer(Settings):
    """An immutable optimiser over a box, with pure `init`, `ask`, `tell`, `step` and `done`.

    A subclass declares its settings, and gives `default_population`, `start` and `stages`.
    """

    # Given in any form that `as_box` takes, and kept as a `Box`.
    bounds: Any = dataclasses.field(
        kw_only=False, repr=False, metadata={"check": lambda _, bounds: as_box(bounds), "leaf": True}
    )
    budget: int = setting(lambda name, value: whole_number(name, value, 1))
    population_size: int = setting(lambda _, size: size, None)
    repair: str = choice("reflect", REPAIRS)

    smallest_population: ClassVar[int] = 4

    def __post_init__(self) -> None:
        super().__post_init__()
        size: int | None = self.population_size
        if size is None:
            size = max(self.default_population(self.dim), self.smallest_population)
        self._resolve("population_size", whole_number("population_size", size, self.smallest_population))
        if self.population_size * self.dim > MAX_POPULATION_ENTRIES:
            raise InputError(
                f"population_size x dimension is {self.population_size} x {self.dim}, and the limit is "
                f"{MAX_POPULATION_ENTRIES:,}. Give a smaller population_size"
            )

    # What an algorithm provides.

    @classmethod
    def default_population(cls, dim: int) -> int:
        """The paper's population size."""
        raise NotImplementedError

    def start(self, first: Population, now: Context) -> Any:
        """The algorithm's model, a pytree of arrays, from the evaluated first population."""
        raise NotImplementedError

    @property
    def stages(self) -> Sequence[Stage]:
        """The stages of one generation."""
        raise NotImplementedError

    # What it may change.

    @classmethod
    def population_for_budget(cls, dim: int, budget: int) -> int:
        """The size that `minimize` takes.

        The papers assume 10,000 D evaluations. With fewer, the size and the number of generations share the
        loss equally, and there are at least 30 generations where that leaves 10 points for each.
        """
        paper = cls.default_population(dim)
        scaled = max(round(paper * (budget / (PAPERS_BUDGET * dim)) ** 0.5), 30)
        size = max(min(paper, scaled, budget // 30, 10_000_000 // dim), 10)
        return max(size, cls.smallest_population)

    @property
    def capacity(self) -> int:
        """The number of rows of every batch."""
        return self.population_size

    def first_batch(self, now: Context) -> Proposal:
        return engine.first_population(self.population_size, now)

    def next_stage(self, stage: Array, model: Any, now: Context) -> Array:
        """The stage after `stage`, counted from 1. The first population is stage 0."""
        return jnp.where(stage == len(self.stages), 1, stage + 1)

    def between_generations(self, stage: Array, model: Any) -> Array:
        """Whether `stage` begins a generation, so that `step` returns before it."""
        return stage == 1

    def finished(self, model: Any) -> Array:
        """Whether it has nothing more to gain. In a `Relay`, the next leg then takes over."""
        return jnp.bool_(False)

    @property
    def most_asks(self) -> int | None:
        """A bound on the asks of a run, needed only if batch sizes or stages differ from seed to seed.

        Seeds that share a `vmap` then take that many steps, so that no loop's length depends on a seed.
        """
        return None

    # What a user calls.

    @property
    def dim(self) -> int:
        return self.bounds.dim

    def settings(self) -> dict[str, Any]:
        """Every option by name, with the defaults filled in."""
        names = [field.name for field in self._fields() if field.name not in ("bounds", "budget")]
        return {name: getattr(self, name) for name in names}

    def in_float64(self) -> Self:
        """The same optimiser for float64 points, whatever the type of its bounds."""
        return self._with(bounds=self.bounds.in_float64())

    def init(self, key: PRNGKey, x0: ArrayTree | None = None) -> State:
        """A new run. It evaluates nothing. If `x0` is given, it is the first point of the first batch."""
        typed = isinstance(key, Array) and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key)
        if np.ndim(key) != (0 if typed else 1):
            raise InputError(f"key must be one JAX key, such as jax.random.key(0); got {key!r:.80}")
        self.bounds.check_range()
        return _init(self, key, None if x0 is None else self.bounds.start_point(x0))

    def ask(self, state: State) -> tuple[Batch, State]:
        """The next points to evaluate. Asking again before `tell` gives the same points."""
        return _ask(self, state)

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
            return _tell(self, state, xp.pad(told.astype(state.best_f.dtype), (0, self.capacity - len(told))))

    def step(self, state: State, fun: Callable[..., Array], *args: Any, noisy: bool = False) -> State:
        """One whole generation of a batched JAX function: `fun(x, *args)` gives one value a row.

        `fun` may be given any number of rows at a time. With `noisy`, the call is `fun(x, keys, *args)`,
        with a fresh JAX key for each row.
        """
        if is_traced((state, args)) or not isinstance(fun, Hashable):
            return _step(self, state, fun, args, noisy)
        is_pytree = not jax.tree_util.all_leaves([fun])
        return _compiled_step(self, state, fun if is_pytree else Partial(fun), args, noisy)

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
        return engine.generation(opt, state, objective)


_compiled_step = partial(jax.jit, static_argnames="noisy")(_step)

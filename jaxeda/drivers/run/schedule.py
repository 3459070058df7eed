"""The sizes of an algorithm's batches, found before the run where they are the same for every seed.

No algorithm states its schedule. Tracing it under `vmap` shows which parts of its state do not depend on
the seed. A program that returns only those loses all other work as dead code, and runs in milliseconds.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeda._jax.compat import batched_like
from jaxeda._jax.compiling import compiled
from jaxeda._jax.promotion import usual_promotion
from jaxeda._jax.xla import Form, in_form
from jaxeda.core import engine
from jaxeda.core.generation import stages_in_turn
from jaxeda.core.optimizer import Optimizer
from jaxeda.core.state import State
from jaxeda.drivers.devices import host_device

GENERATIONS_A_CALL = 4096


class Schedule(NamedTuple):
    first_size: int
    sizes: np.ndarray
    """A row for each generation, and a column for each stage. The budget's cut is not applied."""
    varies: tuple[bool, ...]
    """For each leaf of a state without its points, whether it differs from seed to seed."""


def _advanced(opt: Optimizer, state: State, stages: range) -> tuple[State, Array]:
    sizes = []
    for stage in stages:
        proposal, _ = engine.proposed(opt, state, stage)
        sizes.append(jnp.asarray(proposal.size, jnp.int32))
        points = jnp.zeros((opt.capacity, opt.dim), state.best_f.dtype)
        asked = engine.ask(opt, state._replace(points=points), stage)
        # Any values will do that depend on the seed.
        state = engine.tell(opt, asked, asked.points[:, 0] + state.key[0], stage)._replace(points=None)
    return state, jnp.stack(sizes)


@jax.jit
def _first(opt: Optimizer, seed: Array) -> tuple[State, Array]:
    return _advanced(opt, engine.init(opt, jax.random.key(seed, impl="threefry2x32"), None), range(1))


@jax.jit
def _generation(opt: Optimizer, state: State) -> tuple[State, tuple[Array, Array]]:
    following, sizes = _advanced(opt, state, range(1, 1 + len(opt.stages)))
    return following, (sizes, state.evaluations < opt.budget)


def _generations(opt: Optimizer, state: State) -> tuple[State, tuple[Array, Array]]:
    return lax.scan(lambda state, _: _generation(opt, state), state, length=GENERATIONS_A_CALL)


def _varying_leaves(opt: Optimizer) -> tuple[bool, ...] | None:
    """None if the sizes or the stages vary."""
    found = []

    def look(opt: Optimizer, seed: Array) -> None:
        state, first_size = _first(opt, seed)
        in_turn = stages_in_turn(opt, state.model)
        state, sizes = _generations(opt, state)
        fixed = in_turn and not any(batched_like(leaf, seed) for leaf in (first_size, *sizes))
        found.append(tuple(batched_like(leaf, seed) for leaf in jax.tree.leaves(state)) if fixed else None)

    jax.eval_shape(jax.vmap(look, (None, 0)), opt, np.zeros(2, np.uint32))
    return found[0]


def schedule_of(opt: Optimizer) -> Schedule | None:
    """The schedule under JAX's present x64 flag, or None if it depends on the seed."""
    if opt.max_asks is not None:
        return None
    device = host_device("float32")
    with in_form(Form.WHOLE), usual_promotion(), jax.default_device(device):
        varies = _varying_leaves(opt)
        if varies is None:
            return None

        def go_on(opt: Optimizer, resumed: Array, shared: list[Any]) -> Any:
            state, first_size = _first(opt, jnp.uint32(0))
            leaves, structure = jax.tree.flatten(state)
            leaves = [
                new if old is None else jnp.where(resumed, old, new)
                for new, old in zip(leaves, shared, strict=True)
            ]
            state, sizes = _generations(opt, jax.tree.unflatten(structure, leaves))
            return without_varying(jax.tree.leaves(state)), first_size[0], sizes

        def without_varying(leaves: list[Any]) -> list[Any]:
            return [None if varying else leaf for leaf, varying in zip(leaves, varies, strict=True)]

        blank = jax.tree.leaves(jax.eval_shape(_first, opt, np.uint32(0))[0])
        shared = without_varying([np.zeros(leaf.shape, leaf.dtype) for leaf in blank])
        program = compiled(("schedule", device), go_on, device.platform, opt, np.False_, shared)
        parts: list[np.ndarray] = []
        while not parts or len(parts[-1]) == GENERATIONS_A_CALL:
            shared, first_size, (sizes, counts) = jax.device_get(program(opt, np.bool_(bool(parts)), shared))
            parts.append(sizes[counts])
    return Schedule(int(first_size), np.concatenate(parts), varies)

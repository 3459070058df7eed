"""The leaves of a model that are not variables: flags, counters, keys, functions and running statistics.

They are set apart, with a hole in each one's place, and put back into every point that a user sees.
"""

import copy
import enum
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial, keystr

from jaxeda.errors import InputError
from jaxeda.spaces.roles import Role, entries_of, is_a, is_array, is_number_list, roles_of

_HAS_A_VALUE = (Role.FROZEN, Role.SETTING)


@jax.tree_util.register_static
class Hole(enum.Enum):
    """A pytree without leaves. Unlike None it cannot be taken for an open bound."""

    HOLE = enum.auto()


@jax.tree_util.register_static
class Text(str):
    """A string that `jax.vmap` lets through."""


def _is_key(leaf: Any) -> bool:
    return jax.dtypes.issubdtype(getattr(leaf, "dtype", int), jax.dtypes.prng_key)


def as_plain(leaf: Any) -> Any:
    """An array that NumPy can store: a PRNG key's data, or the array itself."""
    return jax.random.key_data(leaf) if _is_key(leaf) else leaf


def from_plain(plain: Any, like: Any) -> Any:
    if _is_key(like):
        return jax.random.wrap_key_data(plain, impl=jax.random.key_impl(jnp.zeros((), like.dtype)))
    return plain.astype(like.dtype if isinstance(plain, np.ndarray) else jnp.result_type(like.dtype))


def identity_of(leaf: Any) -> Hashable:
    """What makes two leaves equal. Whoever keeps this must keep the leaf alive."""
    if isinstance(leaf, jax.core.Tracer):
        return id(leaf)
    if is_array(leaf):
        with jax.ensure_compile_time_eval():
            return str(leaf.dtype), leaf.shape, np.asarray(as_plain(leaf)).tobytes()
    if is_number_list(leaf):
        return repr(leaf)
    return (type(leaf), leaf) if isinstance(leaf, Hashable) else id(leaf)


def _is_flax_variable(node: Any) -> bool:
    return is_a(node, "flax", "Variable")


def _flax_variables(point: Any) -> list[Any]:
    return list(filter(_is_flax_variable, jax.tree.leaves(point, _is_flax_variable)))


def _ties(example: Any) -> tuple[int, ...]:
    """For each Flax variable, the first that is the same object. Empty if none is shared."""
    first: dict[int, int] = {}
    ties = tuple(first.setdefault(id(one), i) for i, one in enumerate(_flax_variables(example)))
    return ties if len(first) < len(ties) else ()


class Frozen:
    """A model's structure, and the values of the leaves that are not searched. It is compared by value."""

    def __init__(
        self, tree: Any, roles: tuple[Role, ...], values: tuple[Any, ...], ties: tuple[int, ...] = ()
    ) -> None:
        self.tree, self.roles, self.values, self.ties = tree, roles, values, ties
        self._key = tree, roles, ties, tuple(map(identity_of, values))

    @classmethod
    def of(cls, example: Any, bound: Any) -> "Frozen | None":
        """None if every leaf is a variable. A `bound` for an integer alone says that it is one."""
        leaves, tree = jax.tree.flatten(example, is_number_list)
        if len(leaves) < 2:
            return None
        roles = roles_of(example, bound)
        if Role.VARIABLE not in roles or set(roles) == {Role.VARIABLE}:
            return None
        return cls(tree, roles, (), _ties(example)).taken_from(example)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frozen) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return Frozen, (self.tree, self.roles, self.values, self.ties)

    def _leaves(self, point: Any) -> list[tuple[Role, Any]]:
        try:
            return list(zip(self.roles, self.tree.flatten_up_to(point), strict=True))
        except (TypeError, ValueError) as error:
            raise InputError(f"the point does not fit the structure of the bounds: {error}") from None

    def taken_from(self, point: Any) -> "Frozen":
        """With the values that another point of this structure has."""
        return self.with_values(leaf for role, leaf in self._leaves(point) if role in _HAS_A_VALUE)

    def with_values(self, values: Iterable[Any]) -> "Frozen":
        return Frozen(self.tree, self.roles, tuple(values), self.ties)

    def variables(self, point: Any) -> Any:
        """The point with holes."""
        return self.tree.unflatten(
            [leaf if role is Role.VARIABLE else Hole.HOLE for role, leaf in self._leaves(point)]
        )

    def for_variables(self, given: Any, name: str) -> Any:
        """A bound or a radius with holes. It may be a prefix of the structure, and leave out the rest."""
        if jax.tree_util.all_leaves([given]) or given is None:
            return given
        entries = entries_of(given)
        paths = [path for path, _ in jax.tree.leaves_with_path(self.tree.unflatten(range(len(self.roles))))]
        prefixes = {path[:length] for path in paths for length in range(len(path) + 1)}
        for stray in (path for path, entry in entries.items() if path not in prefixes and entry is not None):
            raise InputError(f"{name} has the entry {keystr(stray)}, which the point lacks")

        def entry(role: Role, path: tuple[Any, ...]) -> Any:
            if role is not Role.VARIABLE:
                return Hole.HOLE
            for length in range(len(path) + 1):
                if path[:length] in entries:
                    return entries[path[:length]]
            raise InputError(f"{name} has no entry for {keystr(path)}")

        return self.tree.unflatten(list(map(entry, self.roles, paths)))

    def names(self) -> list[str]:
        paths = jax.tree.leaves_with_path(
            self.tree.unflatten(self.roles), lambda node: isinstance(node, Role)
        )
        return [keystr(path) for path, role in paths if role in _HAS_A_VALUE]

    def filled(
        self, variables: list[Any], lead: tuple[int, ...], values: Any = None, copied: bool = False
    ) -> Any:
        """The full point, or with `lead` axes a batch that `jax.vmap` can take. Arrays have them already."""
        sources = iter(variables), iter(self.values if values is None else values)
        xp: Any = jnp if isinstance(variables[0], Array) else np

        def leaf(role: Role) -> Any:
            if role is Role.TIED:
                return Hole.HOLE
            value = next(sources[role is not Role.VARIABLE])
            if role is Role.VARIABLE:
                return value
            if not lead:
                return (
                    copy.deepcopy(value) if copied and isinstance(value, np.ndarray | list | set) else value
                )
            if is_array(value) and values is not None:
                return value
            return _for_a_batch(value, role, lambda array: _repeated(array, lead, xp))

        point = self.tree.unflatten(list(map(leaf, self.roles)))
        if not self.ties:
            return point
        shared = map(_flax_variables(point).__getitem__, self.ties)
        return jax.tree.map(
            lambda node: next(shared) if _is_flax_variable(node) else node, point, is_leaf=_is_flax_variable
        )


def _repeated(array: Any, lead: tuple[int, ...], xp: Any) -> Any:
    return (jnp if isinstance(array, Array) else xp).broadcast_to(array, lead + np.shape(array))


def _for_a_batch(value: Any, role: Role, repeated: Callable[[Any], Any]) -> Any:
    if is_array(value):
        return repeated(value)
    if isinstance(value, bool | int | float) or is_number_list(value):
        return value if role is Role.SETTING else repeated(np.asarray(value))
    if isinstance(value, str):
        return Text(value)
    return Partial(value) if callable(value) else value

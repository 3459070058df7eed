"""The leaves of a model that are not variables: flags, counters, keys, functions and running statistics.

They are set apart, with a hole in each one's place, and put back into every point that a user sees.
"""

import enum
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import DictKey, Partial, keystr

from jaxeda.errors import InputError
from jaxeda.spaces.variables import Variable


@jax.tree_util.register_static
class Hole(enum.Enum):
    """A pytree without leaves. Unlike None it cannot be taken for an open bound."""

    HOLE = enum.auto()


@jax.tree_util.register_static
class Text(str):
    """A string that `jax.vmap` lets through."""


class Role(enum.Enum):
    VARIABLE = enum.auto()
    HELD = enum.auto()
    SETTING = enum.auto()
    """Frozen, and a part of an Equinox module, whose code may branch on it. It never becomes an array."""


def is_array(leaf: Any) -> bool:
    return isinstance(leaf, Array | np.ndarray | np.generic)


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
    if _is_number_list(leaf):
        return repr(leaf)
    return (type(leaf), leaf) if isinstance(leaf, Hashable) else id(leaf)


def _kind(leaf: Any) -> str:
    """ "float", "int", "complex" or "other"."""
    if _is_number_list(leaf):
        return "float" if "float" in map(_kind, leaf) else "int"
    dtype = getattr(leaf, "dtype", type(leaf))
    if isinstance(leaf, bool) or not (isinstance(dtype, np.dtype) or dtype in (int, float, complex)):
        return "float" if hasattr(leaf, "__float__") and not hasattr(leaf, "__index__") else "other"
    kinds = {"float": jnp.floating, "int": jnp.integer, "complex": jnp.complexfloating}
    return next((name for name, kind in kinds.items() if jnp.issubdtype(dtype, kind)), "other")


def _is_number_list(node: Any) -> bool:
    def is_number(one: Any) -> bool:
        return (
            not isinstance(one, list | tuple)
            and not getattr(one, "ndim", 0)
            and _kind(one) in ("float", "int")
        )

    plain = type(node) in (list, tuple) and len(node) > 0
    # Among scalars with types of their own, a whole one may be a counter.
    typed = plain and {_kind(one) for one in node if isinstance(one, Array)} == {"float", "int"}
    return plain and not typed and all(is_number(one) or _is_number_list(one) for one in node)


def _is_a(node: Any, package: str, name: str) -> bool:
    """`isinstance`, without importing the package."""
    return any(cls.__name__ == name and cls.__module__.split(".")[0] == package for cls in type(node).__mro__)


def _owners(example: Any) -> list[Any]:
    """For each leaf, the outermost Equinox module or Flax variable around it, or else itself."""

    def owns(node: Any) -> bool:
        return _is_number_list(node) or _is_a(node, "equinox", "Module") or _is_a(node, "flax", "Variable")

    return [node for node in jax.tree.leaves(example, owns) for _ in jax.tree.leaves(node, _is_number_list)]


def _entries(tree: Any) -> dict[tuple[Any, ...], Any]:
    """The leaves of a bound or a radius, by their paths."""

    def is_leaf(node: Any) -> bool:
        return node is None or (node is not tree and _is_number_list(node))

    return dict(jax.tree.leaves_with_path(tree, is_leaf))


def _roles(example: Any, bound: Any) -> list[Role]:
    paths, leaves = zip(*jax.tree.leaves_with_path(example, _is_number_list), strict=True)
    kinds, owners, own_bounds = [_kind(leaf) for leaf in leaves], _owners(example), _entries(bound)
    has_weights = any(kind == "float" and is_array(leaf) for kind, leaf in zip(kinds, leaves, strict=True))
    has_params = any(_is_a(owner, "flax", "Param") for owner in owners)
    is_linen = any(path[:1] == (DictKey("params"),) for path in paths)

    def role(path: tuple[Any, ...], leaf: Any, kind: str, owner: Any) -> Role | None:
        """None for a Python int, which depends on the others."""
        own_bound = own_bounds.get(path)
        if kind == "complex":
            raise InputError(f"x0{keystr(path)} is complex. Give its real and imaginary parts as two leaves")
        if isinstance(own_bound, Variable):
            return Role.VARIABLE
        if _is_a(owner, "equinox", "Module") and not is_array(leaf) and (has_weights or kind == "other"):
            return Role.SETTING
        statistic = has_params and _is_a(owner, "flax", "Variable") and not _is_a(owner, "flax", "Param")
        if kind == "other" or statistic or (is_linen and path[0] == DictKey("batch_stats")):
            return Role.HELD
        if kind == "float" or "float" not in kinds or (own_bound is not None and not isinstance(leaf, Array)):
            return Role.VARIABLE
        return Role.HELD if is_array(leaf) else None

    roles = list(map(role, paths, leaves, kinds, owners))
    only_numbers = set(roles) <= {Role.VARIABLE, None}
    return [one or (Role.VARIABLE if only_numbers else Role.HELD) for one in roles]


class Frozen:
    """A model's structure, and the values of the leaves that are not searched. It is compared by value."""

    def __init__(self, tree: Any, roles: tuple[Role, ...], values: tuple[Any, ...]) -> None:
        self.tree, self.roles, self.values = tree, roles, values
        self._key = tree, roles, tuple(map(identity_of, values))

    @classmethod
    def of(cls, example: Any, bound: Any) -> "Frozen | None":
        """None if every leaf is a variable. A `bound` for a whole number alone says that it is one."""
        leaves, tree = jax.tree.flatten(example, _is_number_list)
        if len(leaves) < 2:
            return None
        roles = tuple(_roles(example, bound))
        if Role.VARIABLE not in roles or set(roles) == {Role.VARIABLE}:
            return None
        return cls(tree, roles, ()).taken_from(example)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frozen) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return Frozen, (self.tree, self.roles, self.values)

    def _leaves(self, point: Any) -> list[tuple[Role, Any]]:
        try:
            return list(zip(self.roles, self.tree.flatten_up_to(point), strict=True))
        except (TypeError, ValueError) as error:
            raise InputError(f"the point does not fit the structure of the bounds: {error}") from None

    def taken_from(self, point: Any) -> "Frozen":
        """With the values that another point of this structure has."""
        values = tuple(leaf for role, leaf in self._leaves(point) if role is not Role.VARIABLE)
        return Frozen(self.tree, self.roles, values)

    def variables(self, point: Any) -> Any:
        """The point with holes."""
        return self.tree.unflatten(
            [leaf if role is Role.VARIABLE else Hole.HOLE for role, leaf in self._leaves(point)]
        )

    def for_variables(self, given: Any, name: str) -> Any:
        """A bound or a radius with holes. It may be a prefix of the structure, and leave out what is held."""
        if jax.tree_util.all_leaves([given]) or given is None:
            return given
        entries = _entries(given)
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
        return [keystr(path) for path, role in paths if role is not Role.VARIABLE]

    def filled(self, variables: list[Any], lead: tuple[int, ...], values: Any = None) -> Any:
        """The whole point, or with `lead` axes a batch that `jax.vmap` can take. Arrays have them already."""
        sources = iter(variables), iter(self.values if values is None else values)
        xp: Any = jnp if isinstance(variables[0], Array) else np

        def leaf(role: Role) -> Any:
            value = next(sources[role is not Role.VARIABLE])
            if role is Role.VARIABLE or not lead:
                return value
            if is_array(value) and values is not None:
                return value
            return _for_a_batch(value, role, lambda array: _repeated(array, lead, xp))

        return self.tree.unflatten(list(map(leaf, self.roles)))


def _repeated(array: Any, lead: tuple[int, ...], xp: Any) -> Any:
    return (jnp if isinstance(array, Array) else xp).broadcast_to(array, lead + np.shape(array))


def _for_a_batch(value: Any, role: Role, repeated: Callable[[Any], Any]) -> Any:
    if is_array(value):
        return repeated(value)
    if isinstance(value, bool | int | float) or _is_number_list(value):
        return value if role is Role.SETTING else repeated(np.asarray(value))
    if isinstance(value, str):
        return Text(value)
    return Partial(value) if callable(value) else value

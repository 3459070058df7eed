"""Which leaves of an example point are variables. The manual's table of models has the same rules."""

import enum
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import keystr

from jaxeda.caller import warn_caller
from jaxeda.errors import InputError
from jaxeda.spaces.variables import Variable

Path = tuple[Any, ...]
MAX_NAMED = 10


class Role(enum.Enum):
    VARIABLE = enum.auto()
    FROZEN = enum.auto()
    SETTING = enum.auto()
    """Frozen, and a part of an Equinox module, whose code may branch on it. It never becomes an array."""
    TIED = enum.auto()
    """In a Flax variable that an earlier layer has too."""


def is_array(leaf: Any) -> bool:
    return isinstance(leaf, Array | np.ndarray | np.generic)


def _kind(leaf: Any) -> str:
    """ "float", "int", "complex" or "other"."""
    if is_number_list(leaf):
        return "float" if "float" in map(_kind, leaf) else "int"
    dtype = getattr(leaf, "dtype", type(leaf))
    if isinstance(leaf, bool) or not (isinstance(dtype, np.dtype) or dtype in (int, float, complex)):
        return "float" if hasattr(leaf, "__float__") and not hasattr(leaf, "__index__") else "other"
    if dtype == np.uint32 and leaf.shape[-1:] == (2,):  # A key of `jax.random.PRNGKey`.
        return "other"
    kinds = {"float": jnp.floating, "int": jnp.integer, "complex": jnp.complexfloating}
    return next((name for name, kind in kinds.items() if jnp.issubdtype(dtype, kind)), "other")


def is_number_list(node: Any) -> bool:
    def is_number(one: Any) -> bool:
        is_scalar = not isinstance(one, list | tuple) and not getattr(one, "ndim", 0)
        return is_scalar and _kind(one) in ("float", "int")

    plain = type(node) in (list, tuple) and len(node) > 0
    # Among scalars with types of their own, an integer may be a counter.
    typed = plain and {_kind(one) for one in node if isinstance(one, Array)} == {"float", "int"}
    return plain and not typed and all(is_number(one) or is_number_list(one) for one in node)


def is_a(node: Any, package: str, *names: str) -> bool:
    """`isinstance`, without importing the package."""
    return any(
        cls.__name__ in names and cls.__module__.split(".")[0] == package for cls in type(node).__mro__
    )


def entries_of(tree: Any) -> dict[Path, Any]:
    """The leaves of a bound or a radius, by their paths."""

    def is_leaf(node: Any) -> bool:
        return node is None or (node is not tree and is_number_list(node))

    return dict(jax.tree.leaves_with_path(tree, is_leaf))


class _Leaf(NamedTuple):
    value: Any
    path: Path
    around: tuple[Any, ...]
    """The nodes that hold it, one for each key of the path."""

    def owner(self, package: str, *names: str) -> Any:
        return next((node for node in self.around if is_a(node, package, *names)), None)

    def is_in(self, package: str, *names: str) -> bool:
        return self.owner(package, *names) is not None

    def is_linen_state(self, bounds: dict[Path, Any]) -> bool:
        """In a collection beside "params". Any dict may look like that, so bounds of its own overrule it."""
        for depth, (node, key) in enumerate(zip(self.around, self.path, strict=True)):
            if isinstance(node, Mapping) and "params" in node and getattr(key, "key", "params") != "params":
                bounded = any(self.path[: end + 1] in bounds for end in range(depth, len(self.path)))
                collections = all(isinstance(part, Mapping) for part in node.values())
                if key.key == "batch_stats" or (collections and is_array(self.value) and not bounded):
                    return True
        return False


def _leaves(node: Any, path: Path = (), around: tuple[Any, ...] = ()) -> Iterator[_Leaf]:
    if is_number_list(node) or jax.tree_util.all_leaves([node]):
        yield _Leaf(node, path, around)
    else:
        for key, child in jax.tree.leaves_with_path(node, lambda one: one is not node):
            yield from _leaves(child, path + key, (*around, node))


def roles_of(example: Any, bound: Any) -> tuple[Role, ...]:
    """The role of each leaf. Numbers that are left out of a search are named in a warning."""
    leaves, bounds = list(_leaves(example)), entries_of(bound)
    kinds = [_kind(leaf.value) for leaf in leaves]
    has_floats = "float" in kinds
    has_weights = any(_kind(leaf.value) == "float" and is_array(leaf.value) for leaf in leaves)
    has_params = any(leaf.is_in("flax", "Param") for leaf in leaves)
    first_paths: dict[int, Path] = {}

    def role(leaf: _Leaf, kind: str) -> Role | None:
        """None for integers that depend on the other leaves."""
        value, own_bound = leaf.value, bounds.get(leaf.path)
        if kind == "complex":
            name = keystr(leaf.path)
            raise InputError(f"x0{name} is complex. Give its real and imaginary parts as two leaves")
        if isinstance(own_bound, Variable):
            return Role.VARIABLE
        in_equinox = leaf.is_in("equinox", "Module")
        if in_equinox and not is_array(value) and (has_weights or kind == "other"):
            return Role.SETTING
        if (parameter := leaf.owner("flax", "Param")) is not None and kind == "float":
            path = leaf.path[: [node is parameter for node in leaf.around].index(True)]
            return Role.VARIABLE if first_paths.setdefault(id(parameter), path) == path else Role.TIED
        in_nnx = has_params and leaf.is_in("flax", "Variable", "Module", "State")
        if kind == "other" or in_nnx or leaf.is_linen_state(bounds):
            return Role.FROZEN
        if kind == "float" or not has_floats or (own_bound is not None and not isinstance(value, Array)):
            return Role.VARIABLE
        is_counter = is_array(value) and not value.ndim
        return Role.FROZEN if is_counter or in_equinox else None

    found = list(map(role, leaves, kinds))
    only_numbers = set(found) <= {Role.VARIABLE, None}
    roles = tuple(one or (Role.VARIABLE if only_numbers else Role.FROZEN) for one in found)
    left_out = [
        f"x0{keystr(leaf.path)}"
        for leaf, kind, one in zip(leaves, kinds, roles, strict=True)
        if one in (Role.FROZEN, Role.SETTING) and kind != "other" and not leaf.is_in("flax", "RngState")
    ]
    if left_out and Role.VARIABLE in roles:
        more = f" and {len(left_out) - MAX_NAMED} more" if len(left_out) > MAX_NAMED else ""
        warn_caller(
            f"not searched, and kept as given: {', '.join(left_out[:MAX_NAMED])}{more}. To search such a "
            "leaf, give it a jaxeda.Real or jaxeda.Integer of its own in the bounds"
        )
    return roles

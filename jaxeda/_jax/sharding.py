"""One run's rows, shared out over the devices of a mesh."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxeda.errors import InputError


def checked_mesh(mesh: Any) -> Mesh | None:
    """The mesh to compute on. Outside `jax.set_mesh`, its axes are kept out of the arrays' types."""
    if mesh is None:
        return None
    if not isinstance(mesh, Mesh) or mesh.empty:
        raise InputError(
            f'mesh must be a mesh of devices, such as jax.make_mesh((4,), ("rows",)); got {mesh!r:.80}'
        )
    return Mesh(mesh.devices, mesh.axis_names) if jax.sharding.get_abstract_mesh().empty else mesh


def over_mesh(mesh: Mesh, function: Callable[..., Array], *columns: Array) -> Array:
    """`function(*columns)`, where each device takes an equal share of the rows and all get the results.

    The devices exchange nothing else, so one's episodes may end while another's go on.
    """
    rows = len(columns[0])
    share = -(-rows // mesh.size)

    def own_share(*columns: Array) -> Array:
        own = jnp.minimum(lax.axis_index(mesh.axis_names) * share + jnp.arange(share), rows - 1)
        return lax.all_gather(function(*(column[own] for column in columns)), mesh.axis_names, tiled=True)

    everywhere = PartitionSpec()
    return jax.shard_map(own_share, mesh=mesh, in_specs=everywhere, out_specs=everywhere, check_vma=False)(
        *columns
    )[:rows]


def on_present_mesh(state: Any) -> Any:
    """Inside `jax.set_mesh`, an array that was made outside it cannot be updated until it is put there."""
    if not jax.sharding.get_abstract_mesh().explicit_axes:
        return state
    return jax.sharding.reshard(state, PartitionSpec())


def gathered(values: Array) -> Array:
    """`values` on every device, if their type says that they are sharded. Ranking needs all of them."""
    sharding = jax.typeof(values).sharding
    if not any(sharding.spec):
        return values
    return jax.sharding.reshard(values, NamedSharding(sharding.mesh, PartitionSpec()))

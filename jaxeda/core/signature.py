"""A state's record of the optimiser that made it. Different optimisers can have states of one shape."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeda._jax.promotion import usual_promotion


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Signature:
    digests: Array
    """One number for each of `digested`: the bounds and real-valued settings, which may be traced."""
    name: str = dataclasses.field(metadata={"static": True})
    digested: tuple[str, ...] = dataclasses.field(metadata={"static": True})
    settings: tuple[tuple[str, str], ...] = dataclasses.field(metadata={"static": True})
    """The other settings, as text."""


@usual_promotion()
def signature_of(opt: Any) -> Signature:
    fields = dataclasses.fields(opt)
    digested = tuple(field.name for field in fields if field.metadata.get("leaf"))
    settings = [
        (field.name, repr(getattr(opt, field.name))) for field in fields if field.name not in digested
    ]
    digests = jnp.stack([_digest(getattr(opt, name)) for name in digested])
    return Signature(digests, type(opt).__name__, digested, (("dimension", str(opt.dim)), *settings))


def _digest(tree: Any) -> Array:
    """A checksum of the numbers in float32, so that it does not depend on JAX's x64 flag."""
    leaves = [jnp.ravel(leaf).astype(jnp.float32) for leaf in jax.tree.leaves(tree)]
    if not leaves:
        return jnp.uint32(0)
    bits = lax.bitcast_convert_type(jnp.concatenate(leaves), jnp.uint32)
    mixed = (bits + 1 + jnp.arange(len(bits), dtype=jnp.uint32)) * jnp.uint32(0x9E3779B1)
    return ((mixed ^ (mixed >> 15)) * jnp.uint32(0x85EBCA6B)).sum(dtype=jnp.uint32)

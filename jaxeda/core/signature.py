"""A state's record of the optimiser that made it. Different optimisers can have states of one shape."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeda._jax.promotion import usual_promotion
from jaxeda.core.fingerprint import fingerprint, source_fingerprint
from jaxeda.spaces.layout import Layout
from jaxeda.spaces.variables import Choice, Integer

# In a `repr`, these differ from process to process.
UNSTABLE = re.compile(r" at 0x|frozenset\(")
# The digest of what could not be read.
UNKNOWN = 1

Method = TypeVar("Method", bound=Callable[..., Any])


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Signature:
    digests: Array
    """One number for each of `digested`: the bounds, the real-valued settings and the `fingerprints`."""
    name: str = dataclasses.field(metadata={"static": True})
    digested: tuple[str, ...] = dataclasses.field(metadata={"static": True})
    settings: tuple[tuple[str, str], ...] = dataclasses.field(metadata={"static": True})
    """The other settings, as text."""
    former: tuple[tuple[str, Any], ...] = dataclasses.field(default=(), metadata={"static": True})
    """The settings that an earlier release gave the run, and that it keeps in place of today's defaults."""


@usual_promotion()
def signature_of(opt: Any) -> Signature:
    fields = dataclasses.fields(opt)
    traced = [field.name for field in fields if field.metadata.get("leaf")]
    settings = [
        (field.name, text_of(getattr(opt, field.name))) for field in fields if field.name not in traced
    ]
    others = fingerprints(type(opt), opt.bounds.layout)
    known = np.array(list(map(shortened, others.values())), np.uint32)
    digests = jnp.concatenate([*(digest_of(getattr(opt, name))[None] for name in traced), known])
    return Signature(
        digests, type(opt).__name__, (*traced, *others), (("dimension", str(opt.dim)), *settings)
    )


def as_begun(opt: Any, state: Any) -> Any:
    """The optimiser with the settings that the state keeps from an earlier release."""
    former = getattr(getattr(state, "signature", None), "former", ())
    return opt._with(**dict(former)) if former and state.signature.name == type(opt).__name__ else opt


def under_former_settings(method: Method) -> Method:
    """For the methods of an optimiser that take a state."""

    @functools.wraps(method)
    def as_it_began(self: Any, state: Any, *args: Any, **keywords: Any) -> Any:
        return method(as_begun(self, state), state, *args, **keywords)

    return cast(Method, as_it_began)


def shortened(found: str | None) -> int:
    return UNKNOWN if found is None else int(found[:8], 16)


def text_of(setting: Any) -> str:
    return f"<{fingerprint(setting)}>" if UNSTABLE.search(text := repr(setting)) else text


def digest_of(tree: Any) -> Array:
    """A checksum of the numbers in float32, so that it does not depend on JAX's x64 flag."""
    leaves = [jnp.ravel(leaf).astype(jnp.float32) for leaf in jax.tree.leaves(tree)]
    if not leaves:
        return jnp.uint32(0)
    bits = lax.bitcast_convert_type(jnp.concatenate(leaves), jnp.uint32)
    mixed = (bits + 1 + jnp.arange(len(bits), dtype=jnp.uint32)) * jnp.uint32(0x9E3779B1)
    return ((mixed ^ (mixed >> 15)) * jnp.uint32(0x85EBCA6B)).sum(dtype=jnp.uint32)


def fingerprints(algorithm: type | None, layout: Layout) -> dict[str, str | None]:
    """All that tells two searches apart besides their settings and bounds, as a refusal names it."""
    kinds, frozen = layout.kinds or (), layout.frozen
    names = variable_names(layout)
    runs = [(kind, len(list(run))) for kind, run in itertools.groupby(map(_described, kinds))]
    runs = runs if any(kind for kind, _ in runs) else []
    found = {"variables": fingerprint((names, layout.shapes, runs, frozen and frozen.names()))}
    for name, (start, stop, _) in zip(names, layout.spans(), strict=True):
        if choices := [kind.values for kind in kinds[start:stop] if isinstance(kind, Choice)]:
            found[f"choices for x{name}"] = fingerprint(choices)
    for name, value in zip(frozen.names(), frozen.values, strict=True) if frozen else ():
        found[f"frozen leaf x{name}"] = fingerprint(value)
    found["static fields"] = fingerprint(list(_static_fields(frozen.tree if frozen else layout.tree)))
    if algorithm is not None:
        is_ours = algorithm.__module__.startswith("jaxeda.")
        found["algorithm's source"] = source_fingerprint(None if is_ours else algorithm)
    return found


def variable_names(layout: Layout) -> list[str]:
    leaves = jax.tree.leaves_with_path(layout.tree.unflatten(range(len(layout.shapes))))
    return [jax.tree_util.keystr(path) for path, _ in leaves]


def _described(kind: Any) -> Any:
    """A plain pair and a `Real` are the same, apart from a logarithmic scale."""
    if isinstance(kind, Choice):
        return "choice"
    marks = isinstance(kind, Integer), bool(getattr(kind, "log", False))
    return (marks, kind.ends()) if any(marks) else None


def _static_fields(tree: Any) -> Iterator[Any]:
    kind, data = tree.node_data() or (dict, None)
    if data is not None and not issubclass(kind, dict | tuple) and not kind.__module__.startswith("jaxeda."):
        yield data
    for child in tree.children():
        yield from _static_fields(child)

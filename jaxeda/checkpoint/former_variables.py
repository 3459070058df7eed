"""An earlier release chose the leaves of `x0` to search by other rules. Its runs keep that choice."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxeda.core.signature import variable_names
from jaxeda.spaces.box import Box
from jaxeda.spaces.frozen import Frozen, Hole
from jaxeda.spaces.kinds import Kinds
from jaxeda.spaces.limits import extent_of
from jaxeda.spaces.roles import Role, is_array, is_number_list


def former_box(box: Box, saved: Mapping[str, Any], x0: Any = None) -> Box:
    """The box whose variables are those of a state with the `saved` leaves. It is `box` if they are its own.

    A leaf that is frozen today has no bounds, so it gets the first variable's. The state's digest of its
    bounds then says whether those were right.
    """
    layout = box.layout
    example = layout.on_host(box.default_start()) if x0 is None else x0
    tree: Any
    leaves, tree = jax.tree.flatten_with_path(example, is_number_list)
    names = [jax.tree_util.keystr(path) for path, _ in leaves]
    searched = [name for name in names if f"best_x{name}" in saved]
    own = {name: i for i, name in enumerate(variable_names(layout))}
    # A state with other leaves is another run's.
    count = sum(name.startswith("best_x") and not name.startswith("best_x.held[") for name in saved)
    if set(searched) == set(own) or not 0 < len(searched) == count or not set(own) <= set(names):
        return box

    present = layout.frozen.roles if layout.frozen else (Role.VARIABLE,) * len(names)
    roles = tuple(
        Role.VARIABLE if name in searched else Role.FROZEN if role is Role.VARIABLE else role
        for name, role in zip(names, present, strict=True)
    )
    frozen = None if searched == names else Frozen(tree, roles, ()).taken_from(example)
    if frozen and x0 is None:  # The state has the arrays' values. The box needs only their types.
        dtypes = (saved[name].dtype for name in saved if name.startswith("best_x.held["))
        typed = [(one, next(dtypes, None) if is_array(one) else None) for one in frozen.values]
        frozen = frozen.with_values(v.astype(t) if t and isinstance(v, np.ndarray) else v for v, t in typed)
    spans, parts = list(layout.spans()), []
    for name, (_, leaf) in zip(names, leaves, strict=True):
        if name in searched and name in own:
            (start, stop, shape), i = spans[own[name]], own[name]
            parts.append(
                (np.arange(start, stop), shape, layout.dtypes[i], (layout.narrow or [None] * (i + 1))[i])
            )
        elif name in searched:
            is_single = getattr(leaf, "dtype", None) == np.float32 or x0 is not None
            dtype = min(layout.dtypes) if is_single else "float64"
            parts.append((np.zeros(np.size(leaf), int), np.shape(leaf), dtype, None))
    places, shapes, types, narrow = zip(*parts, strict=True)
    index = np.concatenate(places)
    limits = tuple(np.asarray(side)[index] for side in jax.tree.leaves(box))
    former = layout._replace(
        tree=jax.tree.structure(tree.unflatten([0 if name in searched else Hole.HOLE for name in names])),
        shapes=shapes,
        dtypes=types,
        kinds=layout.kinds and Kinds(layout.kinds[i] for i in index),
        extent=extent_of(*limits[:2]),
        frozen=frozen,
        narrow=narrow if any(narrow) else (),
    )
    return Box.tree_unflatten(former, limits)

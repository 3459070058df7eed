"""Open bounds, starts and kinds of variable, as a box reads them. Nothing here compiles an optimiser."""

import pickle

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import Bounds

from jaxeda import Box, Choice, InputError, Integer, Real
from jaxeda.core import margin
from jaxeda.core.draws import Draws
from jaxeda.core.merit import cleaned, merit, unit_of
from jaxeda.core.repair import mirrored
from jaxeda.spaces.box import as_box

SPACE = {
    "act": Choice(["relu", None, (3, 3)]),
    "batch": Choice([32, 8, 128]),
    "flag": Choice([False, True]),
    "layers": Integer(1, 8),
    "plain": (-1, 1),
    "rate": Real(1e-6, 1, log=True),
    "width": Integer(1, 1000, log=True),
}
X0 = {"act": (3, 3), "batch": 8, "flag": True, "layers": 8, "plain": 0.5, "rate": 1e-6, "width": 17}


def uniform(box, count=4000):
    return np.random.default_rng(0).uniform(*box.limits(), (count, box.dim))


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, None), (None, 3)],
        [(0, np.inf), (-1e308, 3)],
        np.array([(0, None), (None, 3)]),
        Bounds([0, -np.inf], [np.inf, 3]),
        Box([0, None], [None, 3]),
        [Real(0, None), (None, 3)],
    ],
)
def test_open_sides_in_every_form(bounds):
    box = as_box(bounds)
    assert box.lower[0] == 0 and box.lower[1] < -1e300 and box.upper[0] > 1e300 and box.upper[1] == 3
    assert np.isfinite(box.limits()).all() and box.default_start().tolist() == [1, 0]


def test_none_is_an_open_side_unless_the_points_lack_that_part_too():
    assert Box({"a": None, "b": 0.0}, {"a": 1.0, "b": None}).dim == 2
    assert Box({"a": None, "b": 0.0}, {"a": None, "b": 1.0}).dim == 1
    assert as_box(None, {"w": np.ones((2, 3))}) == Box(-np.inf, np.inf, like={"w": np.ones((2, 3))})


def test_a_start_comes_back_as_it_was_given():
    box = as_box(SPACE, X0)
    point = box.layout.on_host(box.start_point(X0))
    assert point == {**X0, "rate": pytest.approx(1e-6)}
    assert {name: type(value) for name, value in point.items()} == {k: type(v) for k, v in X0.items()}


def test_arrays_hold_integers_numbers_of_choices_and_indices_of_labels():
    box = as_box(SPACE)
    flat = np.concatenate([uniform(box), np.stack(box.limits())])
    for points in (box.unflatten(flat), box.unflatten(jnp.asarray(flat))):
        assert "".join(leaf.dtype.kind for leaf in points.values()) == "iibiffi"
        assert set(points["act"].tolist()) == {0, 1, 2} and set(points["batch"].tolist()) == {8, 32, 128}
        np.testing.assert_allclose(np.bincount(points["layers"]), [0] + [500] * 8, rtol=0.15)
        rate, width = np.asarray(points["rate"], float), np.asarray(points["width"])
        assert rate.min() >= 1e-6 and rate.max() <= 1 and 5e-4 < np.median(rate) < 2e-3
        assert (width.min(), width.max()) == (1, 1000) and 15 < np.median(width) < 30
        again = box.unflatten(box.flatten(points))
        chex.assert_trees_all_close(again, points, rtol=1e-5)


def test_lists_of_variables_on_the_host():
    def point(bounds, x0):
        box = as_box(bounds, x0)
        return box.layout.on_host(box.start_point(x0))

    assert point([Choice(["a", "b"]), Integer(0, 5), (0, 1)], ["b", 3, 0.5]) == ["b", 3, 0.5]
    assert point(Integer(0, 5), np.array([[1, 2], [3, 4]])).dtype.kind == "i"
    mixed = pickle.loads(pickle.dumps(point([Integer(0, 5), (0, 1)], [3, 0.5])))
    assert list(range(mixed[0])) == [0, 1, 2] and isinstance(next(iter(mixed)), int)
    assert type(np.sin(mixed)) is np.ndarray and (mixed / 2).tolist() == [1.5, 0.25]


def test_integrality_is_scipys():
    box = as_box([(-1.5, 2.5), (0, 1), (0.2, None)]).with_integrality([True, False, 1])
    assert box.lower.tolist() == [-1, 0, 1] and box.upper[:2].tolist() == [2, 1]
    assert box.unflatten(box.start_point([1.2, 0.3, 7])).tolist() == [1, 0.3, 7]


def test_a_radius_is_in_the_units_of_x_and_reaches_the_next_whole_number():
    box = as_box(SPACE)
    radius = box.start_radius({**dict.fromkeys(X0, 0.1), "rate": 9e-6}, box.start_point(X0))
    np.testing.assert_allclose(radius, [3, 3, 2, 1, 0.1, np.log(10), np.log(18 / 17)])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: as_box({"n": Integer(3, 2)}), r"\['n'\].*empty"),
        (lambda: as_box({"n": Integer(0.5, 2)}), r"\['n'\].*whole numbers"),
        (lambda: as_box({"n": Integer(0, 10**30)}), r"\['n'\].*too large"),
        (lambda: as_box({"n": Integer(0, 10**9)}).check_range(), r"\['n'\].*float32"),
        (lambda: as_box([(0, 1), Real(0, 1, log=True)]), "coordinate 1.*above 0"),
        (lambda: as_box({"r": Real("low", 1)}), r"\['r'\].*a number"),
        (lambda: as_box({"r": Real(np.nan, 1)}), r"\['r'\].*a number"),
        (lambda: as_box({"c": Choice([])}), r"\['c'\].*empty"),
        (lambda: as_box({"c": Choice([1, 1])}), r"\['c'\].*twice"),
        (lambda: Choice("abc"), "list of values"),
        *[
            (lambda x0=X0 | {name: value}: as_box(SPACE, x0).start_point(x0), rf"\['{name}'\]")
            for name, value in [("act", "gelu"), ("batch", 16), ("layers", 2.5), ("layers", 9), ("rate", 0)]
        ],
        (lambda: as_box([(0, 1), (0.2, 0.8)]).with_integrality(True), "coordinate 1.*no whole number"),
        (lambda: as_box([(0, 1)] * 2).with_integrality([True] * 3), "integrality"),
        (lambda: as_box([(0, 1)] * 2).start_radius([1, 0]), "radius.*coordinate 1"),
        (lambda: as_box([(0, 1)] * 2).start_radius([1, 1, 1]), "radius"),
        (lambda: as_box(None, [1.0]).start_point([np.inf]), "outside the bounds"),
        (lambda: as_box(None), "x0"),
    ],
)
def test_bad_input_names_the_variable(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_collapsed_batch_still_tries_each_neighbour_and_each_choice():
    box = as_box([Integer(0, 9), Integer(0, 9), Choice(list("abcd")), Integer(4, 4), (0, 9)])
    x = jnp.tile(jnp.array([5.0, 9, 1, 4, 3]), (2000, 1))
    draws = Draws(jnp.array([1, 2], jnp.uint32), jnp.int32(0), len(x), x.dtype)
    moved = np.asarray(jax.jit(lambda: margin.stepped(x, box.layout.kinds, draws))())
    assert [sorted(set(column)) for column in moved.T] == [[4, 5, 6], [8, 9], [0, 1, 2, 3], [4], [3]]
    assert 0.8 < (moved == x).all(axis=1).mean() < 0.95


def test_a_reflection_keeps_its_precision_beside_a_vast_bound():
    x = mirrored(jnp.array([1e-9, 25.0]), jnp.array([-1e15, 0]), jnp.array([0.0, 10]))
    np.testing.assert_allclose(x, [-1e-9, 5], rtol=1e-6)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_merit_follows_debs_rules_and_its_squares_are_finite(dtype):
    tiny, huge = np.finfo(dtype).tiny, np.finfo(dtype).max
    in_order = [(-1, 0), (1, -5), (huge / 2, 0), (huge, 0), (5, tiny), (-np.inf, 1), (-9, 1.001), (0, huge)]
    last = [(np.nan, 0), (0, np.nan), (np.inf, 1), (0, np.inf)]
    with jax.enable_x64(dtype is np.float64):
        merits = np.asarray(
            jax.jit(lambda *both: merit(*cleaned(*both), dtype(1)))(*np.array(in_order + last, dtype).T)
        )
    assert merits[:2].tolist() == [-1, 1] and (np.diff(merits[:8]) > 0).all()
    assert np.isfinite(merits[:8] ** 2).all() and (merits[8:] == np.inf).all()


def test_a_first_value_at_either_end_of_the_type_leaves_ordinary_ones_in_order():
    later = jnp.array([-1e9, -1, 0, 1e-9, 2e-9, 1, 1.01, 1e9])
    for first in (3e38, -1e-37):
        unit = unit_of(jnp.array([first, 5.0]), jnp.array([True, False]))
        merits = merit(later, jnp.zeros(8), unit)
        assert np.isfinite(merits).all() and (np.diff(merits) > 0).all()
    assert unit_of(jnp.array([0, np.inf, 3, -40]), jnp.ones(4, bool)) == 8

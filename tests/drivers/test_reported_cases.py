"""Faults that users have reported against other optimisers, for every algorithm.

Bounds are arguments of a program, so the cases with the same dimension and budget compile once. Those that
need a program of their own take two methods here, and all in tests/core: a start in test_layers.py, and one
dimension, the types of parameters and a restored state in test_every_optimizer.py.
"""

import functools
import math

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxeda
from jaxeda.algorithms import optimizer_class

BOX = [(-5, 5)] * 3
CENTRE = np.array([1.0, -2.0, 0.5])


@pytest.fixture(params=jaxeda.ALGORITHMS)
def method(request):
    return request.param


@pytest.fixture
def solve(method):
    return solver(method)


def solver(method):
    return lambda fun, bounds=BOX, **more: jaxeda.minimize(
        fun, bounds, method=method, **{"budget": 1e4, **more}
    )


two_methods = pytest.mark.parametrize("method", ["auto", "emna"])


def sphere(x):
    offset = x - CENTRE
    return offset @ offset


class Recorded:
    def __init__(self, fun):
        self.fun, self.points, self.values = fun, [], []

    def __call__(self, x):
        self.points.append(x.copy())
        self.values.append(self.fun(x))
        return self.values[-1]


def after(evaluations):
    return lambda result: result.nfev >= evaluations


@two_methods
def test_one_dimension(method, solve):
    fun = Recorded(lambda x: (x[0] - 0.3) ** 2)
    result = solve(fun, [(-5, 5)], budget=1001, options={"population_size": 100} if method == "emna" else {})
    assert result.x.shape == (1,) and result.fun < 1e-6 and result.success
    assert result.nfev == len(fun.points) == 1001


def test_a_coordinate_with_equal_bounds_is_held_and_the_others_are_solved(solve):
    fun = Recorded(sphere)
    result = solve(fun, [(-5, 5), (0.1, 0.1), (-5, 5)])
    assert {x[1] for x in fun.points} == {0.1}
    np.testing.assert_allclose(result.x, [1, 0.1, 0.5], atol=1e-3)
    assert result.nfev == len(fun.points) == 10_000


@pytest.mark.parametrize(
    "pair", [(math.inf, math.inf), (0, -math.inf), (math.nan, 1), (2, 1), (1e200, 1e201)]
)
def test_a_bad_bound_is_named(solve, pair):
    with pytest.raises(jaxeda.InputError, match="coordinate 1"):
        solve(sphere, [(0, 1), pair, (0, 1)])


@pytest.mark.parametrize(
    ("method", "x0", "bad"),
    [(name, None, math.nan) for name in jaxeda.ALGORITHMS]
    + [(name, [-1, 0, 0], bad) for name in ("auto", "emna") for bad in (math.nan, math.inf)]
    + [(name, [-4.9, 0, 0], math.nan) for name in ("sep-cma-es", "lm-ma-es", "pgpe")],
)
def test_half_of_the_box_has_no_value(method, solve, x0, bad):
    """With fewer points, EMNA's Gaussian shrinks too soon in half of its runs."""
    fun = Recorded(lambda x: bad if x[0] < 0 else sphere(x))
    result = solve(fun, x0=x0, options={"population_size": 300} if method == "emna" else {})
    assert result.success and result.fun == np.nanmin(fun.values) == sphere(result.x) < 1e-6


def test_nan_everywhere(solve):
    fun = Recorded(lambda x: math.nan)
    result = solve(fun)
    assert not result.success and "NaN" in result.message and result.nfev == 10_000
    assert np.abs([*fun.points, result.x]).max() <= 5


def test_a_constant_function_and_a_box_of_one_point(solve):
    assert solve(lambda x: 3).fun == 3
    result = solve(sphere, [(2, 2)] * 3)
    assert result.success and result.x.tolist() == [2, 2, 2]


@pytest.mark.parametrize("size", [1, 2, 3])
def test_a_tiny_population_works_or_the_error_names_the_smallest(method, solve, size):
    smallest = optimizer_class(method).smallest_population
    if size < smallest:
        with pytest.raises(jaxeda.InputError, match=f"population_size must be at least {smallest}"):
            solve(sphere, options={"population_size": size})
    else:
        assert solve(sphere, options={"population_size": size}).success


@pytest.mark.parametrize("budget", [1, 7])
def test_a_tiny_budget_is_met_exactly(method, solve, budget):
    fun, size = Recorded(sphere), optimizer_class(method).population_for_budget(3, 10_000)
    result = solve(fun, budget=budget, options={"population_size": size})
    assert result.nfev == len(fun.points) == budget and result.fun == min(fun.values)


@two_methods
@pytest.mark.parametrize("budget", [1, 7])
def test_a_tiny_budget_begins_with_the_start(solve, budget):
    fun = Recorded(sphere)
    result = solve(fun, budget=budget, x0=[0.1, 0.2, 0.3])
    assert result.nfev == len(fun.points) == budget
    assert fun.points[0].tolist() == [0.1, 0.2, 0.3] and result.fun == min(fun.values)


def test_the_function_is_never_called_outside_the_box(solve):
    # The least value is in a corner, so the search presses on the bounds. math.sqrt raises beyond them.
    result = solve(
        lambda x: math.sqrt(x[0] - 0.1) + math.sqrt(0.7 - x[1]) + math.sqrt(x[2] - 1 / 3),
        [(0.1, 0.3), (-0.2, 0.7), (1 / 3, 2 / 3)],
    )
    assert result.nfev == 10_000


def test_kinds_of_value_and_a_function_that_changes_its_argument(solve):
    def whole(x):
        return round(100 * sphere(x))

    def destructive(x):
        value = whole(x)
        x[:] = 99
        return value

    expected = solve(whole, callback=after(400))
    assert expected.fun == whole(expected.x)
    kinds = [float, np.float32, lambda value: np.array([value]), lambda value: [value]]
    for fun in [destructive, *(lambda x, kind=kind: kind(whole(x)) for kind in kinds)]:
        result = solve(fun, callback=after(400))
        assert type(result.fun) is float and result.fun == expected.fun
        np.testing.assert_array_equal(result.x, expected.x)


@pytest.mark.parametrize("jit", [False, True])
@pytest.mark.parametrize(
    ("fun", "message"), [(lambda x: x, r"shape \(\).*shape \(3,\)"), (lambda x: None, "None")]
)
def test_a_wrong_value_is_shown(solve, fun, message, jit):
    with pytest.raises(jaxeda.InputError, match=message):
        solve(fun, jit=jit)


@two_methods
def test_as_a_method_of_scipy(method, solve):
    custom = jaxeda.scipy_method(method)
    options = {"maxfev": 10_000, "seed": 3, "target": 1e-4}
    result = scipy.optimize.minimize(sphere, np.zeros(3), method=custom, bounds=BOX, options=options)
    assert result.success and result.fun <= 1e-4
    np.testing.assert_array_equal(result.x, solve(sphere, x0=np.zeros(3), seed=3, target=1e-4).x)


def boxes(reach):
    side = st.floats(-reach, reach, allow_subnormal=False) | st.floats(-2, 2, allow_subnormal=False)
    return st.lists(st.tuples(side, side).map(sorted), min_size=3, max_size=3)


# A very wide box is a program of its own. test_layers.py gives one to each family.
@pytest.mark.parametrize(
    ("method", "reach"), [*((name, 1e3) for name in jaxeda.ALGORITHMS), ("auto", 1e100), ("e3-eda", 1e100)]
)
@settings(derandomize=True, database=None, deadline=None, max_examples=15)
@given(data=st.data(), values=st.lists(st.floats(), min_size=1, max_size=20), seed=st.integers(0, 2**32 - 1))
def test_any_box_and_any_values(method, reach, data, values, seed):
    pairs = data.draw(boxes(reach))
    random = np.random.default_rng(seed)
    fun = Recorded(lambda x: values[random.integers(len(values))])
    result = solver(method)(fun, pairs, seed=seed, callback=after(500))
    lower, upper = np.transpose(pairs)
    assert ((lower <= fun.points) & (fun.points <= upper)).all()
    ranked = np.where(np.isnan(fun.values), np.inf, fun.values)
    assert result.nfev == len(ranked) and result.fun == ranked.min()
    np.testing.assert_array_equal(result.x, fun.points[ranked.argmin()])


@jax.jit
def continued(opt, state, weight, evaluations):
    def loss(params):
        return weight * (((params["w"] - 0.3) ** 2).sum(axis=-1) + (params["b"] + 0.2) ** 2)

    # A while loop refuses a state whose types drift.
    return jax.lax.while_loop(
        lambda context: context.evaluations < evaluations, lambda context: opt.step(context, loss), state
    )


@functools.cache
def on_parameters(method, dtype, half_width=1.0):
    params = {"w": np.zeros(2, dtype), "b": np.zeros((), dtype)}
    box = jaxeda.Box(-half_width, half_width, like=params)
    size = optimizer_class(method).population_for_budget(3, 3000)
    return jaxeda.optimizer(method, box, budget=3000, population_size=size), params


def float_types(tree):
    return {leaf.dtype.name for leaf in jax.tree.leaves(tree) if jnp.issubdtype(leaf.dtype, jnp.floating)}


@pytest.mark.parametrize(
    ("name", "dtype", "x64"), [("eda-r1m-pr", "float64", False), ("pgpe", "float32", True)]
)
def test_parameters_whose_type_differs_from_the_x64_flag(name, dtype, x64):
    opt, params = on_parameters(name, dtype)
    with jax.enable_x64(x64):
        state = continued(opt, opt.init(jax.random.key(0), params), 1.0, 3000)
    assert float_types(state) == {"float32"}
    assert state.best_x["w"].shape == (2,) and state.best_f < 1e-4


@pytest.mark.parametrize(("weight", "half_width"), [(0.0, 1.0), (1.0, 0.0)], ids=["constant", "collapsed"])
def test_no_nan_enters_the_state(weight, half_width):
    opt, params = on_parameters("eda-r1m-pr", "float64", half_width)
    state = continued(opt, opt.init(jax.random.key(0), params), weight, 3000)
    assert state.evaluations == 3000
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(state))


def test_a_restored_state_continues_bit_for_bit(tmp_path):
    opt, params = on_parameters("eda-r1m-pr", "float64")
    state = continued(opt, opt.init(jax.random.key(0), params), 1.0, 200)
    jaxeda.save(tmp_path / "run.ckpt", state)
    restored = jaxeda.restore(tmp_path / "run.ckpt", opt)
    ends = [continued(opt, one, 1.0, 600) for one in (state, restored)]
    chex.assert_trees_all_equal(*ends, strict=True)

import functools

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import jaxeda
from jaxeda.drivers.minimize import constrained

BOX = [(-5, 5)] * 3
# `auto` tells CMA-ES an augmented Lagrangian. EMNA stands for those that are told a violation.
solve = functools.partial(jaxeda.minimize, bounds=BOX, budget=1430)
ON_THE_SPHERE = NonlinearConstraint(lambda x: x @ x, 1, 1)


def bowl(x):
    return ((x - 2) ** 2).sum(axis=-1)


@pytest.mark.parametrize(
    "constraints",
    [
        LinearConstraint(np.ones(3), -np.inf, 3),
        LinearConstraint(scipy.sparse.eye_array(3), -4, 1),
        NonlinearConstraint(lambda x: jnp.sum(x**2), 0, 3),
        Bounds(-np.inf, 1),
        {"type": "ineq", "fun": lambda x, most: most - x.sum(), "args": (3,)},
        (
            {"type": "eq", "fun": lambda x: x[0] - 1},
            NonlinearConstraint(lambda x: x[1:], [1, -np.inf], [1, 1]),
        ),
        # Equalities that repeat each other, and more of them than there are variables.
        [LinearConstraint(np.eye(3), 1, 1), LinearConstraint([1, 1, 0], 2, 2)],
    ],
)
def test_every_form_of_scipys(constraints):
    result = solve(bowl, constraints=constraints)
    assert result.success and result.maxcv <= 1e-8 and result.nfev == 1430
    assert result.fun == bowl(result.x) == pytest.approx(3, abs=1e-7)


@pytest.mark.parametrize("method", ["auto", "emna"])
@pytest.mark.parametrize("more", [{}, {"vectorized": True}, {"jit": True}, {"workers": map}])
def test_a_curved_equality_is_solved(method, more):
    result = solve(bowl, constraints=ON_THE_SPHERE, method=method, **more)
    assert result.maxcv == abs(result.x @ result.x - 1) <= 1e-8
    assert result.fun == pytest.approx((12**0.5 - 1) ** 2, abs=1e-7)


def test_the_lagrangian_solves_what_has_no_gradient():
    def kinked(x):
        return np.abs(x - [2, 1, -3]).max() + np.abs(x[0] - x[1])

    result = solve(kinked, constraints=LinearConstraint(np.ones(3), 3, 3), budget=1990)
    assert result.maxcv <= 1e-8 and result.fun == pytest.approx(4 / 3, abs=1e-3)


@pytest.mark.parametrize("method", ["auto", "emna"])
def test_the_optimiser_alone_comes_near(method, monkeypatch):
    monkeypatch.setattr(constrained.Descent, "run", lambda *_, **__: None)
    result = solve(bowl, constraints=NonlinearConstraint(lambda x: x @ x, 0, 3), method=method)
    assert result.maxcv == 0 and result.fun < (3.001 if method == "auto" else 4)


def test_the_best_point_is_the_best_feasible_one_and_each_point_is_judged_once():
    points, judged = [], []
    limit = {"type": "ineq", "fun": lambda x: judged.append(x) or 3 - x.sum()}
    result = solve(lambda x: points.append(x) or bowl(x), constraints=limit)
    np.testing.assert_array_equal(points, judged)
    assert len(points) == result.nfev and np.abs(points).max() <= 5 and result.maxcv == 0
    assert result.fun == min(bowl(x) for x in points if 3 - x.sum() >= 0) > min(map(bowl, points))


def test_only_a_feasible_value_reaches_a_target_or_ends_the_run():
    limit = LinearConstraint(np.ones(3), -np.inf, 3)
    assert not solve(bowl, constraints=limit, target=2).success
    result = solve(lambda x: -np.inf if x.sum() > 6 else bowl(x), constraints=limit, target=3.1)
    assert result.success and 3 <= result.fun <= 3.1 and result.maxcv == 0


@pytest.mark.parametrize("method", ["auto", "emna"])
def test_no_feasible_point_is_no_success(method):
    result = solve(bowl, constraints=NonlinearConstraint(lambda x: x @ x + 1, -np.inf, 0), method=method)
    assert not result.success and "No feasible point" in result.message
    assert result.maxcv == pytest.approx(1, abs=0.05)
    assert not solve(bowl, constraints={"type": "eq", "fun": lambda x: np.nan}, method=method).success


@pytest.mark.parametrize("method", ["auto", "emna"])
def test_keep_feasible_spares_the_objective(method):
    def entropy(x):
        assert x.sum() <= -9
        return bowl(x)

    limit = LinearConstraint(np.ones(3), -np.inf, -9, keep_feasible=True)
    assert solve(entropy, constraints=limit, method=method).fun == pytest.approx(75, abs=1e-3)


def test_functions_that_compute_in_float32():
    def narrow(x):
        return np.float32(x @ x)

    result = solve(lambda x: float(np.float32(bowl(x))), constraints=NonlinearConstraint(narrow, 1, 1))
    assert result.success and result.fun == pytest.approx((12**0.5 - 1) ** 2, abs=1e-3)


def test_the_tolerance_can_be_set():
    result = solve(bowl, constraints=ON_THE_SPHERE, constraint_tolerance=0.1)
    assert result.success and 1e-4 < result.maxcv <= 0.1


def test_through_scipy_with_whole_numbers_a_radius_and_no_bounds():
    points = []
    result = scipy.optimize.minimize(
        lambda x: points.append(x) or bowl(x),
        np.zeros(3),
        method=jaxeda.scipy_method(),
        constraints={"type": "eq", "fun": lambda x: x.sum() - 0.7},
        options={"maxfev": 1430, "integrality": [True, False, False], "radius": 2},
    )
    assert result.success and np.abs(points[:7]).max() <= 2 < np.abs(points).max()
    np.testing.assert_allclose(result.x, [0, 0.35, 0.35], atol=1e-3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (lambda x: x, "the constraint must be SciPy's"),
        ([ON_THE_SPHERE, LinearConstraint(np.ones((2, 4)), 0, 1)], r"constraints\[1\] has a matrix of shape"),
        ([NonlinearConstraint(lambda x: x, [0, 0], [1, 1])], r"constraints\[0\] must return .* 2 limits"),
        ([NonlinearConstraint(lambda x: np.outer(x, x), 0, 1)], r"constraints\[0\] .* shape \(3, 3\)"),
        ([NonlinearConstraint(lambda x: x[x > 0], 0, 1)], r"constraints\[0\] returned . values at first"),
        ([NonlinearConstraint(np.sum, 1, 0)], r"constraints\[0\] can never hold"),
        ([NonlinearConstraint(np.sum, [0, 0], [1, 1, 1])], "numbers of one length"),
        (Bounds([0, 0], [1, 1]), "has 2 limits, but a point has 3"),
        ({"type": "ineq", "fun": lambda x: x[0] > 0}, "must return real numbers"),
        ({"type": "less", "fun": np.sum}, '"eq" or "ineq"'),
        ({"type": "eq"}, "a function as its fun"),
        ({"type": "eq", "fun": np.sum, "lb": 0}, "unknown key 'lb'"),
    ],
)
def test_errors_name_the_constraint(given, message):
    with pytest.raises(jaxeda.InputError, match=message):
        solve(bowl, constraints=given)

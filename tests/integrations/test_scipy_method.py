"""`scipy_method` under the calls that SciPy's own methods take, and inside the optimisers that use those."""

import pickle

import lmfit
import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import Bounds, OptimizeWarning

import jaxeda

BOX, ZERO = [(-2, 2)] * 2, np.zeros(2)
METHOD = jaxeda.scipy_method("cma-es", maxfev=600)


def bowl(x):
    return float(((x - 1.5) ** 2).sum())


def solved(fun=bowl, x0=ZERO, **more):
    return scipy.optimize.minimize(fun, x0, **{"method": METHOD, "bounds": BOX, **more})


@pytest.mark.parametrize(
    "call",
    [
        {"options": {"maxiter": None, "maxfev": None, "disp": None, "ftol": None}},
        {"options": {"maxiter": np.inf, "maxfun": 6e2, "disp": 0}},
        {"method": pickle.loads(pickle.dumps(METHOD))},
        {"bounds": zip([-2, -2], [2, 2], strict=True)},
        {"bounds": [(-2, 2)]},
        {"fun": lambda x: np.array([bowl(x)])},
        {"callback": lambda x: True},
        {"callback": lambda x: x.fill(np.nan)},
        {"callback": lambda intermediate_result: True},
        {"callback": np.sum},
        {"callback": max},
    ],
)
def test_these_change_nothing(call):
    result = solved(**call)
    assert (result.success, result.nfev) == (True, 600)
    np.testing.assert_array_equal(result.x, solved().x)


def test_maxiter_limits_the_batches_and_is_no_failure():
    seen = []
    result = solved(options={"maxiter": 7}, callback=seen.append)
    assert (result.nit, len(seen), result.success) == (7, 7, True) and "iteration limit" in result.message
    assert not solved(options={"maxiter": 7, "target": -1}).success
    assert not solved(lambda x: np.nan, options={"maxiter": 7}).success
    assert not solved(options={"maxiter": 7}, constraints={"type": "ineq", "fun": lambda x: -1}).success


def test_stop_iteration_ends_the_run():
    def stop(*, intermediate_result: "NotImported"):  # noqa: F821
        if intermediate_result.nit == 3:
            raise StopIteration

    result = solved(callback=stop, options={"maxiter": 3})
    assert (result.nit, result.success) == (3, False)


@pytest.mark.parametrize("bounds", [BOX, Bounds(-2, 2), np.array(BOX), [(None, 2), (-2, None)]])
def test_a_start_is_moved_into_the_bounds(bounds):
    seen = []
    solved(lambda x: seen.append(x.copy()) or bowl(x), [3, -7], bounds=bounds, options={"maxiter": 1})
    np.testing.assert_array_equal(seen[0], [2, -2])


def test_options_of_scipys_other_methods_are_named_and_slips_refused():
    with pytest.warns(OptimizeWarning, match="xatol") as caught:
        solved(options={"xatol": 1e-3})
    assert caught[0].filename == __file__
    for call in ({"options": {"population_sise": 9}}, {"options": {"maxiter": "9"}}, {"callback": 3}):
        with pytest.raises(jaxeda.InputError, match=r"population_size|maxiter|callback"):
            solved(**call)


def below(x, limit=9.0, weight=9.0):
    return limit - weight * x.sum()


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "ineq", "fun": below, "args": np.array([4.0, 2.0])},
        {"type": "INEQ", "fun": below, "args": range(2, 0, -1), "name": "sum"},
        {"sum": {"type": "ineq", "fun": below, "args": [2, 1]}}.values(),
        iter([{"type": "ineq", "fun": below, "args": (2, 1)}]),
        # SciPy refuses this one, and 0.2.0 took it.
        {"type": "ineq", "fun": lambda x, weights: 2 - weights @ x, "args": np.ones(2)},
    ],
)
def test_the_forms_of_a_constraint(constraints):
    np.testing.assert_allclose(solved(constraints=constraints).x, 1, atol=1e-5)


@pytest.mark.parametrize("options", [{}, {"maxiter": 60}])
def test_under_basinhopping(options):
    local = {"method": METHOD, "bounds": BOX, "options": options}
    result = scipy.optimize.basinhopping(bowl, ZERO, niter=4, stepsize=5, rng=0, minimizer_kwargs=local)
    assert result.minimization_failures == 0 and result.fun == bowl(result.x) < 1e-6


def test_under_dual_annealing():
    local = {"method": METHOD, "bounds": BOX}
    assert scipy.optimize.dual_annealing(bowl, BOX, maxiter=2, rng=0, minimizer_kwargs=local).fun < 1e-6


def test_under_shgo_with_its_bounds_and_constraints():
    limit, local = {"type": "ineq", "fun": below, "args": (2, 1)}, {"method": METHOD}
    result = scipy.optimize.shgo(bowl, [(-2, 0.5), (-2, 2)], constraints=limit, minimizer_kwargs=local)
    np.testing.assert_allclose(result.x, [0.5, 1.5], atol=1e-4)


@pytest.mark.parametrize("max_nfev", [None, 601])
def test_under_lmfit(max_nfev):
    times = np.linspace(0, 3, 20)

    def residual(params):
        return params["height"] * np.exp(-params["rate"] * times) - 3 * np.exp(-0.7 * times)

    params, method = lmfit.create_params(height=1, rate={"value": 2, "min": 0}), jaxeda.scipy_method("cma-es")
    fit = lmfit.Minimizer(residual, params).scalar_minimize(method=method, max_nfev=max_nfev)
    assert fit.success and not fit.aborted and "jaxeda" in lmfit.fit_report(fit)
    np.testing.assert_allclose([fit.params["height"].value, fit.params["rate"].value], [3, 0.7], atol=1e-4)
    with pytest.raises(jaxeda.InputError, match="scalar_minimize"):
        lmfit.minimize(residual, params, method=method)

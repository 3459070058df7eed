"""CMA-ES beside a plain NumPy form of Hansen's tutorial, and its restarts."""

import jax
import numpy as np
import pytest

import jaxeda
from jaxeda.algorithms.es.mirror import Mirror
from jaxeda.core.engine import draws_of

N, SIZE = 4, 8
OPT = jaxeda.CMAES([(-5, 5)] * N, budget=8000)
MIRROR = Mirror(-5.0, 5.0, 0.3, 0.3)


pytestmark = pytest.mark.usefixtures("x64")


def tutorial_generation(mean, sigma, c, p_sigma, p_c, generation, z):
    """One update from normal vectors sorted by value."""
    raw = np.log((SIZE + 1) / 2) - np.log(np.arange(1, SIZE + 1))
    good, bad = raw[: SIZE // 2], raw[SIZE // 2 :]
    mu, mu_bad = good.sum() ** 2 / (good @ good), bad.sum() ** 2 / (bad @ bad)
    cs, cc, c1 = (mu + 2) / (N + mu + 5), (4 + mu / N) / (N + 4 + 2 * mu / N), 2 / ((N + 1.3) ** 2 + mu)
    cmu = min(1 - c1, 2 * (mu - 1.75 + 1 / mu) / ((N + 2) ** 2 + mu))
    damping = 1 + cs + 2 * max(0, np.sqrt((mu - 1) / (N + 1)) - 1)
    negative = min(1 + c1 / cmu, 1 + 2 * mu_bad / (mu + 2), (1 - c1 - cmu) / (N * cmu))
    w = np.concatenate([good / good.sum(), negative * bad / -bad.sum()])
    chi = np.sqrt(N) * (1 - 1 / (4 * N) + 1 / (21 * N**2))

    a = np.linalg.cholesky(c)
    y = z @ a.T
    step = w[: SIZE // 2] @ y[: SIZE // 2]
    p_sigma = (1 - cs) * p_sigma + np.sqrt(cs * (2 - cs) * mu) * np.linalg.solve(a, step)
    h = np.linalg.norm(p_sigma) / np.sqrt(1 - (1 - cs) ** (2 * generation)) < (1.4 + 2 / (N + 1)) * chi
    p_c = (1 - cc) * p_c + h * np.sqrt(cc * (2 - cc) * mu) * step
    updated = (1 + c1 * (1 - h) * cc * (2 - cc) - c1 - cmu * w.sum()) * c + c1 * np.outer(p_c, p_c)
    for weight, row in zip(w, y, strict=True):
        scale = 1 if weight >= 0 else N / (row @ np.linalg.solve(c, row))
        updated += cmu * weight * scale * np.outer(row, row)
    new_sigma = sigma * np.exp(cs / damping * (np.linalg.norm(p_sigma) / chi - 1))
    return mean + sigma * step, new_sigma, updated, p_sigma, p_c


def ellipsoid(x):
    return np.cumsum(x - 1, axis=1) ** 2 @ 10.0 ** np.arange(N)


def test_the_update_is_the_tutorials():
    batch, state = OPT.ask(OPT.init(jax.random.key(0)))
    state = OPT.tell(state, ellipsoid(np.asarray(batch.x)))
    model = (np.asarray(state.model.run.distribution.mean), 2.0, np.eye(N), np.zeros(N), np.zeros(N))
    for generation in range(1, 41):
        z = np.asarray(draws_of(OPT, state).normal("z", N))[:SIZE]
        batch, state = OPT.ask(state)
        x = np.asarray(batch.x)[: int(batch.size)]
        sampled = model[0] + model[1] * z @ np.linalg.cholesky(model[2]).T
        np.testing.assert_allclose(x, MIRROR.folded(sampled), atol=1e-4)
        state = OPT.tell(state, ellipsoid(x))
        model = tutorial_generation(*model, generation, z[np.argsort(ellipsoid(x))])
        search = state.model.run.distribution
        for ours, theirs in zip((search.mean, 10 * search.sigma, search.c), model, strict=False):
            np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-6)


def test_restarts_double_the_population_and_a_step_is_a_whole_generation():
    def rastrigin(x):
        return (x**2 + 20 * jax.numpy.sin(np.pi * x) ** 2).sum(axis=1) + 1

    state, sizes = OPT.init(jax.random.key(0)), []
    while not OPT.done(state):
        before = int(state.evaluations)
        state = OPT.step(state, rastrigin)
        sizes.append(int(state.evaluations) - before)
    assert sizes[:-1] == sorted(sizes[:-1])
    assert sorted(set(sizes[:-1])) == [8, 16, 32, 64] and OPT.capacity == 32


def test_random_values_never_widen_the_search_past_a_third_of_the_box():
    rng, state, spreads = np.random.default_rng(0), OPT.init(jax.random.key(0)), []
    while not OPT.done(state):
        batch, state = OPT.ask(state)
        state = OPT.tell(state, rng.uniform(size=int(batch.size)))
        search = state.model.run.distribution
        spreads.append(float(search.sigma * np.sqrt(np.diag(search.c).max())))
    assert max(spreads) == pytest.approx(1 / 3)


def test_folding_is_the_identity_inside_and_meets_the_bounds_flat():
    y = np.linspace(-70, 70, 2801)
    x, inner = np.asarray(MIRROR.folded(y)), np.abs(y) < 4.7
    np.testing.assert_array_equal(x[inner], y[inner])
    assert np.abs(x).max() <= 5 and np.abs(np.diff(x)).max() <= 0.05 + 1e-12
    np.testing.assert_allclose(MIRROR.folded(MIRROR.unfolded(x)), x, atol=1e-12)
    assert jax.grad(MIRROR.folded)(-5.3) == 0 and MIRROR.folded(-5.3) == -5


def test_a_vast_mirror_keeps_the_precision_of_its_nearer_bound_and_needs_no_corners():
    folded = Mirror(0.0, 1e100, 0.0, 0.0, vast=True).folded(np.array([-1e-9, 0.0, 3.0, 2.5e100]))
    np.testing.assert_allclose(folded, [1e-9, 0, 3, 0.5e100], rtol=1e-12)

"""sep-cma-es, lm-ma-es and pgpe against their papers' loops in NumPy, and what they promise."""

import math
import pickle

import chex
import cloudpickle
import jax
import jax.extend.core
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.stats import rankdata

import jaxeda
from jaxeda._jax.xla import Form, in_form
from jaxeda.core.engine import draws_of
from jaxeda.kernels import wide

N, SIZE, RADIUS, GENERATIONS = 40, 8, 0.3, 12
NAMES = ["sep-cma-es", "lm-ma-es", "pgpe"]
X0 = np.linspace(-1, 1, N)
W = np.log(4.5) - np.log(np.arange(1, 5))
W /= W.sum()
MU = 1 / np.sum(W**2)


def ellipsoid(x):
    return ((x - 2) ** 2 * np.arange(1, N + 1)).sum(axis=-1)


def sep_cma_es():
    mean, sigma, c, p_s, p_c, n = X0, RADIUS, np.ones(N), 0, 0, N
    c_s, c_c = (MU + 2) / (n + MU + 5), 4 / (n + 4)
    c_1, c_mu = (
        (n + 2) / 3 * np.array([2 / ((n + 1.3) ** 2 + MU), 2 * (MU - 1.75 + 1 / MU) / ((n + 2) ** 2 + MU)])
    )
    chi = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2))
    for g in range(1, 99):
        z = yield mean
        z[0] *= g > 1
        x = mean + sigma * np.sqrt(c) * z
        best = np.argsort(ellipsoid(x))[:4]
        y, mean = (x[best] - mean) / sigma, W @ x[best]
        p_s = (1 - c_s) * p_s + math.sqrt(c_s * (2 - c_s) * MU) * W @ z[best]
        h = np.linalg.norm(p_s) / math.sqrt(1 - (1 - c_s) ** (2 * g)) < (1.4 + 2 / (n + 1)) * chi
        p_c = (1 - c_c) * p_c + h * math.sqrt(c_c * (2 - c_c) * MU) * W @ y
        c = (1 - c_1 - c_mu) * c + c_1 * (p_c**2 + (1 - h) * c_c * (2 - c_c) * c) + c_mu * W @ y**2
        sigma *= math.exp(c_s / (1 + c_s) * (np.linalg.norm(p_s) / chi - 1))


def lm_ma_es():
    mean, sigma, p_s, paths, c_s = X0, RADIUS, 0, np.zeros((15, N)), 2 * SIZE / N
    for t in range(99):
        z = yield mean
        z[0] *= t > 0
        d = z
        for j in range(min(t, len(paths))):
            c_d = 1 / (1.5**j * N)
            d = (1 - c_d) * d + c_d * np.outer(d @ paths[j], paths[j])
        best = np.argsort(ellipsoid(mean + sigma * d))[:4]
        mean = mean + sigma * W @ d[best]
        p_s = (1 - c_s) * p_s + math.sqrt(MU * c_s * (2 - c_s)) * W @ z[best]
        for i in range(len(paths)):
            c_c = SIZE / (4**i * N)
            paths[i] = (1 - c_c) * paths[i] + math.sqrt(MU * c_c * (2 - c_c)) * W @ z[best]
        sigma *= math.exp(c_s / 2 * (p_s @ p_s / N - 1))


def pgpe():
    """With Optax's SGD of rate 2 and momentum 0.5."""
    mean, sigma, velocity = X0, np.full(N, RADIUS), 0
    for t in range(99):
        epsilon = sigma * (yield mean)[:4]
        plus = mean + epsilon
        plus[0] = plus[0] if t else mean
        ranks = rankdata(ellipsoid(np.concatenate([plus, mean - epsilon])))
        r_plus, r_minus = np.split((ranks - 1) / 7 - 0.5, 2)
        velocity = 0.5 * velocity + (r_plus - r_minus) / 2 @ epsilon / 4
        mean = mean - 2 * velocity
        change = 0.9 * (r_plus + r_minus) / 2 @ ((epsilon**2 - sigma**2) / sigma) / 4
        sigma = sigma - np.clip(change, -0.2 * sigma, 0.2 * sigma)


@pytest.mark.parametrize("name", NAMES)
def test_the_mean_follows_the_papers_loop_in_the_forms_of_a_cpu_and_an_accelerator(name):
    options = {"optimizer": optax.sgd(2.0, 0.5), "spread_rate": 0.9} if name == "pgpe" else {}
    with jax.enable_x64(True):
        box, budget = jaxeda.Box(None, None, X0), GENERATIONS * SIZE + 3
        opt = jaxeda.optimizer(name, box, budget=budget, population_size=SIZE, **options)
        start = opt.init(jax.random.key(0), X0, radius=RADIUS)
        paper = {"sep-cma-es": sep_cma_es, "lm-ma-es": lm_ma_es, "pgpe": pgpe}[name]()
        next(paper)
        for ask in range(GENERATIONS):
            mean = paper.send(np.array(draws_of(opt, start._replace(asks=np.int32(ask))).normal("z", N)))
        for form in Form.TILES, Form.WHOLE:
            with in_form(form):
                state = start
                for _ in range(GENERATIONS + 3):  # Neither the cut batch nor a spent run moves the mean.
                    state = opt.step(state, ellipsoid)
            np.testing.assert_allclose(opt.mean(state), mean, rtol=1e-4, atol=1e-5)
            assert (state.evaluations, state.asks) == (budget, GENERATIONS + 1)
            np.testing.assert_allclose(state.best_f, ellipsoid(state.best_x), rtol=1e-6)


@pytest.mark.parametrize("name", [*NAMES, "auto"])
def test_a_million_parameters_need_no_array_larger_than_the_batch(name):
    x0 = np.zeros(10**6, np.float32)
    opt = jaxeda.optimizer(name, jaxeda.Box(-1, 1, x0), budget=10**6, population_size=16)

    def generation():
        state = opt.step(opt.init(jax.random.key(0)), lambda x: x.sum(axis=1))
        return state, opt.mean(state), opt.diagnostics(state)

    def sizes(jaxpr):
        for equation in jaxpr.eqns:
            yield from (math.prod(result.aval.shape) for result in equation.outvars)
        for inner in jax.extend.core.subjaxprs(jaxpr):
            yield from sizes(inner)

    with in_form(Form.WHOLE):
        traced = jax.make_jaxpr(generation)()
    assert max(sizes(traced.jaxpr)) == 16 * 10**6
    assert max(math.prod(leaf.shape) for leaf in jax.tree.leaves(jax.eval_shape(generation)[2])) <= 16


def test_minimize_takes_more_dimensions_than_a_full_covariance_could():
    result = jaxeda.minimize(lambda x: float(x @ x), x0=np.ones(3000), radius=0.02, budget=1000)
    assert result.nfev == 1000 and result.fun < 2950  # Theory gives a gain of about 2.3 a generation.


def test_auto_leaves_a_full_covariance_where_it_would_not_pay_but_goes_on_with_a_run_that_has_one(tmp_path):
    def last_phase(dim, budget, **options):
        return type(jaxeda.Auto([(-5, 5)] * dim, budget=budget, **options).phases[-1].opt).__name__

    assert [last_phase(100, 10**5), last_phase(101, 10**5), last_phase(101, 400_000)] == [
        "HeadStart",
        "LMMAES",
        "HeadStart",
    ]
    assert last_phase(101, 10**5, noisy=True) == last_phase(2001, 10**9) == "SepCMAES"

    opt = jaxeda.Auto([(-5, 5)] * 101, budget=300)
    full = opt._with(plan="cma-es").init(jax.random.key(0))
    jaxeda.save(tmp_path / "run", full)
    assert (jaxeda.restore(tmp_path / "run", opt).plan, opt.plan) == ("cma-es", "diagonal")


def test_the_spread_grows_on_a_plateau():
    opt = with_optax(None)
    state = opt.step(opt.init(jax.random.key(0), PARAMS, radius=0.1), lambda p: 0 * p["b"][:, 0])
    np.testing.assert_allclose(opt.diagnostics(state)["std"], 0.12, rtol=1e-5)
    np.testing.assert_array_equal(opt.mean(state)["w"], 1)


def test_a_method_with_a_full_covariance_names_those_that_take_more_dimensions():
    with pytest.raises(jaxeda.InputError, match=r"limit is 2000 .* sep-cma-es, lm-ma-es and pgpe"):
        jaxeda.optimizer("cma-es", jaxeda.Box(0, np.ones(2001)), budget=100)
    with pytest.raises(jaxeda.InputError, match="limit is 10,000,000"):
        jaxeda.Box(0, np.broadcast_to(1.0, 10**7 + 1))


PARAMS = {"w": jnp.ones((2, 2)), "b": jnp.ones(2)}


def with_optax(optimizer, **options):
    return jaxeda.optimizer(
        "pgpe", jaxeda.Box(None, None, PARAMS), budget=400, optimizer=optimizer, **options
    )


def test_optax_optimisers_are_equal_if_their_steps_are():
    opt = with_optax(optax.adam(0.1))
    assert opt == with_optax(optax.adam(0.1)) == with_optax(opt.optimizer) and hash(opt) == hash(
        with_optax(optax.adam(0.1))
    )
    assert opt not in (
        with_optax(optax.adam(0.2)),
        with_optax(optax.adam(0.1, nesterov=True)),
        with_optax(None),
    )
    assert pickle.loads(cloudpickle.dumps(opt)) == opt


def test_an_optimiser_sees_the_users_structure_and_is_saved_with_the_run(tmp_path):
    def build(rate=0.1):
        noisy = optax.chain(
            optax.add_noise(1e-6, 0.5, jax.random.key(0)), optax.adam(rate, mu_dtype="bfloat16")
        )
        return with_optax(
            optax.multi_transform({"on": noisy, "off": optax.set_to_zero()}, {"w": "on", "b": "off"})
        )

    loss = jax.vmap(lambda p: jnp.sum(p["w"] ** 2) + jnp.sum(p["b"] ** 2))

    def run(opt, state):
        for _ in range(15):
            state = opt.step(state, loss)
        return state

    opt = build()
    state = run(opt, opt.init(jax.random.key(0), PARAMS, radius=0.1))
    assert (opt.mean(state)["b"] == 1).all() and (abs(opt.mean(state)["w"]) < 0.5).all()
    jaxeda.save(tmp_path / "run", state)
    chex.assert_trees_all_equal(
        run(build(), jaxeda.restore(tmp_path / "run", build())),
        run(opt, state),
    )
    with pytest.raises(jaxeda.InputError, match="saved with optimizer"):
        jaxeda.restore(tmp_path / "run", build(0.2))


def test_a_learning_rate_can_be_swept():
    def moved(rate):
        opt = with_optax(optax.sgd(rate))
        state = opt.step(opt.init(jax.random.key(0), PARAMS), lambda p: p["b"].sum(axis=1))
        return opt.mean(state)["b"] - 1

    with in_form(Form.WHOLE):
        small, large = jax.jit(jax.vmap(moved))(jnp.array([1.0, 3.0]))
    assert small.sum() < 0
    np.testing.assert_allclose(large, 3 * small, rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"optimizer": optax.adam}, "must be an Optax optimiser"),
        ({"optimizer": optax.lbfgs()}, "cannot take a step"),
        ({"optimizer": None, "population_size": 7}, "must be even"),
    ],
)
def test_what_pgpe_cannot_use_is_refused_at_once(options, message):
    with pytest.raises(jaxeda.InputError, match=message):
        with_optax(**options)


@pytest.mark.parametrize("size", [9, wide.MAX_COMPARED + 1])
def test_ties_share_their_rank(size):
    values = np.append(np.random.default_rng(0).integers(0, 5, size - 2), [np.inf, np.inf]).astype(np.float32)
    np.testing.assert_array_equal(jax.jit(wide.mean_ranks)(values), rankdata(values) - 1)


@pytest.mark.parametrize("dim", [5000, 10_000, 40_000])
def test_sums_over_tiles_of_wide_rows_count_each_row_once(dim):
    rows, weights = np.random.default_rng(0).random((7, dim), np.float32), np.arange(1, 8, dtype=np.float32)
    total = jax.jit(lambda rows: wide.weighted_sums(lambda i: rows[i], weights, 7, dim))(rows)
    np.testing.assert_allclose(total, weights @ rows, rtol=1e-5)


def test_a_span_may_begin_inside_a_pair():
    rows = jnp.arange(3, 11)
    np.testing.assert_array_equal(wide.for_pairs(lambda pairs: 10 * pairs, rows), 10 * (rows // 2))

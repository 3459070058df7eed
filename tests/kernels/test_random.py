"""The generator: its bits, distributions, tails and independence. Each test is at a level of 1e-4 or less."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

import jaxeda
from jaxeda._jax.xla import Form, in_form
from jaxeda.core.engine import draws_of
from jaxeda.kernels import random

KEY = np.array([0x243F6A88, 0x85A308D3], np.uint32)
ROWS = np.arange(100_000, dtype=np.int32)
uniform, normal = (jax.jit(draw, static_argnums=(2, 3)) for draw in (random.uniform, random.normal))


pytestmark = pytest.mark.usefixtures("x64")


def test_the_bits_are_those_of_jaxs_threefry():
    a, b = np.random.default_rng(0).integers(0, 2**32, (2, 1000), np.uint32)
    a[:2], b[:2] = [0, 2**32 - 1], [0, 2**32 - 1]
    for key in (KEY, np.zeros(2, np.uint32), np.full(2, 2**32 - 1, np.uint32)):
        np.testing.assert_array_equal(
            np.concatenate(random.threefry(key, a, b)), threefry_2x32(key, np.append(a, b))
        )


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [
        ((0, 0), (0, 0), (0x9D1C5EC6, 0x8BD50731)),
        ((0xFFFFFFFF,) * 2, (0xFFFFFFFF,) * 2, (0xFD36D048, 0x2D17272C)),
        ((0x243F6A88, 0x85A308D3), (0x13198A2E, 0x03707344), (0xBA3E4725, 0xF27D669E)),
    ],
)
def test_the_words_are_random123s_known_answers_for_13_rounds(counter, key, expected):
    rows, blocks = np.array(counter, np.uint32)[:, None]
    np.testing.assert_array_equal(np.ravel(random.words(np.array(key, np.uint32), rows, blocks)), expected)


@pytest.mark.parametrize("draw", [uniform, normal], ids=["uniform", "normal"])
def test_every_form_draws_the_same_numbers(draw):
    expected = np.asarray(draw(KEY, ROWS[:200], 151, jnp.float32))
    for rows, (form, x64) in itertools.product([3, 200], [(Form.TILES, False), (Form.WHOLE, True)]):
        with in_form(form), jax.enable_x64(x64):
            np.testing.assert_allclose(draw(KEY, ROWS[:rows], 151, jnp.float32), expected[:rows], atol=1e-6)


def test_the_two_numbers_of_a_block_and_their_neighbours_are_jointly_uniform():
    u = stats.norm.cdf(np.asarray(normal(KEY, ROWS, 20, jnp.float64)))
    for first, second in [(u[:, ::2], u[:, 1::2]), (u[:, 1:-1:2], u[:, 2::2]), (u[::2], u[1::2])]:
        assert (
            stats.chisquare(np.histogram2d(first.ravel(), second.ravel(), 64, [(0, 1)] * 2)[0].ravel()).pvalue
            > 1e-4
        )


@pytest.mark.parametrize("draw", [uniform, normal], ids=["uniform", "normal"])
def test_a_number_depends_on_its_row_and_column_and_not_on_the_shape(draw):
    whole = np.asarray(draw(KEY, ROWS, 20, jnp.float64))
    np.testing.assert_allclose(draw(KEY, ROWS[37:50], 200, jnp.float64)[:, :20], whole[37:50], rtol=1e-6)
    np.testing.assert_allclose(draw(KEY, ROWS[37:50], 3, jnp.float64), whole[37:50, :3], rtol=1e-6)


@pytest.mark.parametrize("dtype", [jnp.float32, jnp.float64])
def test_uniform_numbers_are_uniform(dtype):
    u = np.asarray(uniform(KEY, ROWS, 20, dtype))
    assert u.dtype == dtype
    assert stats.chisquare(np.histogram(u, 1024, (0, 1))[0]).pvalue > 1e-4
    assert stats.chisquare(np.histogram2d(u[:, 0], u[:, 1], 32, [(0, 1)] * 2)[0].ravel()).pvalue > 1e-4


@pytest.mark.parametrize("dtype", [jnp.float32, jnp.float64])
def test_the_extreme_words_stay_strictly_inside_the_unit_interval(dtype, monkeypatch):
    extremes = jnp.array([[0, 2**32 - 1]], jnp.uint32)
    monkeypatch.setattr(random, "words", lambda *_: (extremes, extremes))
    least, largest = np.asarray(random.uniform.__wrapped__(KEY, ROWS[:2], 1, dtype))[:, 0]
    assert 0 < least < 1e-7 and 1 - 1e-7 < largest < 1


def test_normal_numbers_are_normal_into_their_tails():
    z = np.asarray(normal(KEY, ROWS, 20, jnp.float64)).ravel()
    assert stats.chisquare(np.histogram(stats.norm.cdf(z), 1024, (0, 1))[0]).pvalue > 1e-4
    for power, moment, variance in [(1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)]:
        assert abs(np.mean(z**power) - moment) < 4.5 * np.sqrt(variance / len(z))
    for level, sign in itertools.product([2, 3, 3.5, 4], [-1, 1]):
        assert stats.binomtest(int((sign * z > level).sum()), len(z), stats.norm.sf(level)).pvalue > 1e-4


def test_box_muller_is_its_plain_form_out_to_the_rarest_words():
    first = np.append(np.random.default_rng(0).integers(0, 2**32, 999), [0, 1, 2, 1000, 2**32 - 1])
    second = np.append(
        np.random.default_rng(1).integers(-(2**31), 2**31, 999), [2**31 - 1, -(2**31), 0, 5, 9]
    )
    level = ((first // 2 + 0.5) / 2**31).astype(np.float32).astype(float)  # The last word's rounds to 1.
    angle, radius = np.pi * second / 2**32, np.sqrt(-2 * np.log(level))
    plain = radius * [np.sin(angle), np.cos(angle + np.pi * (first % 2))]
    ours = np.asarray(jax.jit(random.box_muller)(first.astype(np.uint32), second.astype(np.uint32)))
    np.testing.assert_allclose(ours, plain, atol=1e-5)
    assert ours.max() > 6.6 and ours.min() < -6.6


def test_seeds_asks_streams_rows_and_columns_are_independent():
    opt = jaxeda.EMNA([(0, 1)], budget=10)
    series = []
    for seed, asks, name in itertools.product(range(4), range(4), ["sample", "r"]):
        state = opt.init(jax.random.key(seed))._replace(asks=jnp.int32(asks))
        z = np.asarray(draws_of(opt, state).span(0, 20_001).normal(name, 2))
        series += [z[:-1, 0], z[1:, 0], z[:-1, 1]]
    for numbers in (np.array(series), np.square(series)):
        scores = np.corrcoef(numbers)[np.triu_indices(len(series), 1)] * np.sqrt(20_000)
        assert np.abs(scores).max() < 5.7
        assert abs(scores.std() - 1) < 0.05

"""L-SRTDE and RDE26 beside a plain form, trial by trial, and the options of their relatives.

The form shares only the random numbers and the evaluated points, so a wrong update shows in the next batch.
"""

import collections
import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from rugged_problem import HIGH, LOW, rugged

import jaxeda
from jaxeda.algorithms.de.success_history import SuccessHistoryDE
from jaxeda.core import engine
from jaxeda.core.population import Population

DIM, SIZE, BUDGET = 3, 30, 900
UNIFORM = ("target", "donors", "memory", "forced", "crossover", "resample", "mutation", "jittered", "jitter")


pytestmark = pytest.mark.usefixtures("x64")


def random_numbers(opt, state):
    draws = engine.draws_of(opt, state)
    uniform = {name: np.asarray(draws.uniform(name, DIM)) for name in UNIFORM}
    return uniform, {name: np.asarray(draws.normal(name))[:, 0] for name in ("f", "cr")}


def by_weight(u, weights, *excluded):
    weights = np.where(np.isin(np.arange(len(weights)), excluded), 0, weights)
    return np.searchsorted(np.cumsum(weights), u * weights.sum(), side="right")


def lehmer(values, weights):
    return weights @ values**2 / (weights @ values) if weights.any() else 1.0


def best_of(count, x, f):
    order = np.argsort(f, kind="stable")[:count]
    return x[order], f[order]


class Form:
    def __init__(self, rde, first, values):
        self.rde, self.seen = rde, collections.Counter()
        self.x, self.fx = best_of(SIZE, first, values)
        self.top, self.ftop = self.x.copy(), self.fx.copy()
        self.cursor, self.rate, self.cell, self.rho = 0, 0.5, 0, 0.7
        self.m_f, self.m_cr, self.latest = np.ones(5), np.ones(5), {}

    def trial(self, u, z, t):
        """The point, its target, its F, the share that it took from the mutant, and its mutation."""
        n = len(self.x)
        i, k, rank = int(u["target"][0] * n), np.arange(n), np.argsort(self.fx, kind="stable")
        ordered = self.rde and (2 if t < 0.6 else u["mutation"][0]) * (1 - t) < self.rho
        if ordered:
            pool = max(2, math.floor(0.17 * n * (1 - t / 2)))
            weights = (n - k)[:pool], n - k, n - k
            centre, cr = np.column_stack([[*self.m_f, 0.9], [*self.m_cr, 0.9]])[int(u["memory"][0] * 6)]
            negative = 0.5 + np.arctan(-centre / 0.1) / np.pi
            f = min(centre + 0.1 * np.tan(np.pi * (negative + (1 - negative) * u["memory"][1] - 0.5)), 1)
            cr += 0.1 * z["cr"]
        else:
            pool = max(2, math.floor(0.7 * n * math.exp(-7 * self.rate) + 1e-12))
            weights = np.ones(pool), np.exp(-3 * k / n), np.ones(n)
            f = 0.4 + 0.25 * math.tanh(5 * self.rate) + 0.02 * z["f"]
            cr = self.m_cr[int(u["memory"][0] * 5)] + 0.05 * z["cr"]
        b = by_weight(u["donors"][0], weights[0], i)
        r1 = rank[by_weight(u["donors"][1], weights[1], list(rank).index(b))]
        r2 = by_weight(u["donors"][2], weights[2], b, r1)
        donors = [
            (self.ftop[b], b, self.top[b]),
            (self.fx[r1], None, self.x[r1]),
            (self.ftop[r2], r2, self.top[r2]),
        ]
        if ordered:  # Among equal values, X's point stands between T's two.
            donors = sorted(donors if b < r2 else donors[::-1], key=lambda donor: donor[0])
        y1, y2, y3 = (donor[2] for donor in donors)
        crossed = (u["crossover"] < cr) | (np.arange(DIM) == int(u["forced"][0] * DIM))
        jittered = self.rde and u["jittered"][0] < 0.02
        kept = self.x[i] + jittered * 0.1 * (HIGH - LOW) / 200 * np.tan(np.pi * (u["jitter"] - 0.5))
        point = np.where(crossed, self.x[i] + f * (y1 - self.x[i]) + f * (y2 - y3), kept)
        outside = (point < LOW) | (point > HIGH)
        self.seen.update(
            ordered=int(ordered), jitter=int(jittered and not crossed.all()), outside=outside.sum()
        )
        return np.where(outside, LOW + (HIGH - LOW) * u["resample"], point), i, f, crossed.mean(), ordered

    def learn(self, points, values, targets, f, shares, ordered, t):
        n, before = len(self.x), self.fx.copy()
        won = values <= before[targets]
        for point, value in zip(points[won], values[won], strict=True):
            self.x[self.cursor], self.fx[self.cursor] = point, value
            self.cursor = (self.cursor + 1) % n
        if won.any():
            gains = (before[targets] - values)[won]
            self.m_f[self.cell] = lehmer(f[won], gains)
            self.m_cr[self.cell] = (self.m_cr[self.cell] + lehmer(shares[won], gains)) / 2
            self.cell = (self.cell + 1) % 5
            self.seen["only ties"] += not gains.any()
        self.latest |= {i: (value, kind) for i, value, kind in zip(targets, values, ordered, strict=True)}
        own, other = (
            sum(
                max(0, before[i] - value)
                for i, (value, kind) in self.latest.items()
                if i < n and kind == wanted
            )
            for wanted in (True, False)
        )
        self.rho = own / (own + other) if own > 0 and other > 0 else 0.7
        self.seen["rho"] += self.rho != 0.7
        self.rate, size = won.mean(), math.floor(SIZE + (4 - SIZE) * t + 1e-12)
        staying = np.sort(np.argsort(self.fx, kind="stable")[:size])
        self.x, self.fx, self.cursor = self.x[staying], self.fx[staying], self.cursor % size
        self.top, self.ftop = best_of(
            size, np.vstack([self.top, points[won]]), np.append(self.ftop, values[won])
        )


def follow(name, objective):
    opt = jaxeda.optimizer(name, jaxeda.Box(LOW, HIGH), budget=BUDGET, population_size=SIZE)
    batch, state = opt.ask(opt.init(jax.random.key(1)))
    first = np.asarray(batch.x)
    form, state, used = (
        Form(name == "rde26", first, objective(first)),
        opt.tell(state, objective(first)),
        SIZE,
    )
    while used < BUDGET:
        numbers, rows = random_numbers(opt, state), range(min(len(form.x), BUDGET - used))
        trials = [
            form.trial(
                *({name: table[row] for name, table in kind.items()} for kind in numbers), used / BUDGET
            )
            for row in rows
        ]
        expected, *choices = map(np.array, zip(*trials, strict=True))
        batch, state = opt.ask(state)
        points = np.asarray(batch.x)[: int(batch.size)]
        np.testing.assert_allclose(points, expected, 0, 1e-6, err_msg=f"after {used}")
        state, used = opt.tell(state, objective(points)), used + len(points)
        form.learn(points, objective(points), *choices, used / BUDGET)
    assert opt.done(state) and len(form.x) == 4
    return form.seen


@pytest.mark.parametrize("name", ["l-srtde", "rde26"])
def test_every_trial_follows_from_the_plain_form(name):
    seen = follow(name, rugged) + follow(name, lambda x: np.floor(rugged(x) / 3))
    assert seen["outside"] and seen["only ties"]
    assert [bool(seen[event]) for event in ("ordered", "jitter", "rho")] == [name == "rde26"] * 3


@pytest.mark.parametrize(("name", "sizes"), [("l-srtde", {10: 200, 30: 600}), ("rde26", {1: 20, 30: 435})])
def test_the_entries_population_sizes(name, sizes):
    for dim, size in sizes.items():
        assert jaxeda.optimizer(name, [(-1, 1)] * dim, budget=10).population_size == size
    with pytest.raises(jaxeda.InputError, match="at most population_size"):
        jaxeda.optimizer(name, [(-1, 1)], budget=10, final_population_size=21)


def test_only_ide_eda_inherits_from_another_differential_evolution_as_in_its_paper():
    for kind in (jaxeda.LSHADE, jaxeda.JSO, jaxeda.LSHADERSP):
        assert kind.__bases__ == (SuccessHistoryDE,)
    assert jaxeda.IDEEDA.__bases__ == (jaxeda.LSHADERSP,)
    assert jaxeda.LSRTDE.__bases__ == jaxeda.RDE26.__bases__ == (jaxeda.Optimizer,)


def test_isinstance_answers_as_it_did_in_the_first_release():
    family = [jaxeda.LSHADE, jaxeda.JSO, jaxeda.LSHADERSP, jaxeda.IDEEDA]
    for i, kind in enumerate(family):
        opt = kind([(-1, 1)], budget=10)
        assert [isinstance(opt, other) for other in family] == [j <= i for j in range(4)]


@pytest.mark.parametrize("name", ["jso", "lshade-rsp", "ide-eda"])
def test_the_archive_has_room_for_its_ratio_and_no_more(name):
    build = partial(jaxeda.optimizer, name, [(-1, 1)], budget=10)
    assert (build().archive_room, build(archive_ratio=2.6).archive_room) == (1, 3)
    assert build(archive_ratio=2.6).archive_limit(10) == 26
    for room, limit in [(1, 10), (3, 26)]:  # A traced ratio cannot set a shape.
        assert (
            jax.jit(lambda r, room=room: build(archive_ratio=r, archive_room=room).archive_limit(10))(2.6)
            == limit
        )


def test_the_archive_can_take_the_trials_and_outgrow_the_population():
    opt = jaxeda.JSO([(-9, 9)], budget=10**6, population_size=4, archive_ratio=2.6, archived="trial")

    @jax.jit
    def after_two_generations():
        context = engine.situation(opt, opt.init(jax.random.key(0)))[1]
        batches = [
            Population(context.best_x + np.full((4, 1), x), jnp.full(4, -x), jnp.int32(4))
            for x in (1.0, 2.0, 3.0)
        ]
        return opt.select(
            opt.select(opt.start(batches[0], context), batches[1], context), batches[2], context
        ).archive

    archive = after_two_generations()
    assert archive.x[: archive.size, 0].tolist() == [2.0] * 4 + [3.0] * 4

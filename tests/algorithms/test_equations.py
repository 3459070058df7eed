"""Each algorithm beside a plain NumPy form of its paper.

A form keeps its own model and predicts every batch of a run. It shares only the random numbers and the
evaluated points with the algorithm, so a wrong update shows in the next batch.
"""

import collections
import itertools
import math

import jax
import numpy as np
import pytest
from rugged_problem import HIGH, LOW, rugged

import jaxeda
from jaxeda.algorithms.de.memory import Memory
from jaxeda.core.engine import draws_of

DIM, SIZE, BUDGET = 3, 72, 2999  # two tiles of rows, and a last batch that is cut


pytestmark = pytest.mark.usefixtures("x64")


def terraced(x):
    """Many points tie."""
    return np.floor(rugged(x) / 3)


class Finished(Exception):
    pass


class Run:
    """A running optimiser, whose next batch a form must predict."""

    def __init__(self, name, objective, options):
        self.opt = build(name, options)
        self.state = self.opt.init(jax.random.key(1))
        self.draws = draws_of(self.opt, self.state)
        self.objective, self.used, self.seen = objective, 0, collections.Counter()
        self.best = (np.zeros((0, DIM)), np.zeros(0))

    @property
    def t(self):
        return self.used / BUDGET

    def uniform(self, name, columns=1, rows=SIZE):
        return np.asarray(self.draws.span(0, 3 * SIZE).uniform(name, columns))[:rows]

    def normal(self, name, columns=DIM, rows=SIZE):
        return np.asarray(self.draws.normal(name, columns))[:rows]

    def pick(self, name, count, rows=SIZE):
        return (self.uniform(name, 1, rows)[:, 0] * count).astype(int)

    def gaussian(self, mean, covariance, rows=SIZE):
        return mean + self.normal("sample", DIM, rows) @ np.linalg.cholesky(covariance).T

    def first(self):
        return self.expect(LOW + (HIGH - LOW) * self.uniform("uniform", DIM))

    def expect(self, x, repair="reflect", parents=None):
        """Checks that the next batch is x once repaired, and returns it with its values."""
        if repair == "reflect":
            while ((x < LOW) | (x > HIGH)).any():
                x = np.where(x < LOW, 2 * LOW - x, np.where(x > HIGH, 2 * HIGH - x, x))
        elif repair == "resample":
            x = np.where(
                (x < LOW) | (x > HIGH), LOW + (HIGH - LOW) * self.uniform("resample", DIM, len(x)), x
            )
        else:
            x = np.where(x < LOW, (parents + LOW) / 2, np.where(x > HIGH, (parents + HIGH) / 2, x))
        batch, state = self.opt.ask(self.state)
        points = np.asarray(batch.x)[: int(batch.size)]
        # Normal numbers are made in float32, and two programs may round them differently.
        reach = np.ptp(points, axis=0).max() + np.abs(points - self.best[0][:1].sum(axis=0)).max()
        np.testing.assert_allclose(
            points, x[: BUDGET - self.used], 0, 1e-5 * reach + 1e-12, err_msg=f"after {self.used}"
        )
        values = self.objective(points)
        self.state, self.used = self.opt.tell(state, values), self.used + len(points)
        self.draws = draws_of(self.opt, self.state)
        self.best = best_of(1, self.best, (points, values))
        if self.used == BUDGET:
            raise Finished
        return points, values


def build(name, options, offset=0.0):
    bounds = jaxeda.Box(LOW + offset, HIGH + offset)
    return jaxeda.optimizer(name, bounds, budget=BUDGET, population_size=SIZE, **options)


def best_of(count, *groups):
    x, f = (np.concatenate(field) for field in zip(*groups, strict=True))
    order = np.argsort(f, kind="stable")[:count]
    return x[order], f[order]


def log_mean(x):
    return np.average(x, axis=0, weights=np.log(len(x) + 1) - np.log(np.arange(1, len(x) + 1)))


def around(x, centre, less=0):
    return (x - centre).T @ (x - centre) / (len(x) - less)


def axes(covariance):
    """B and D. The papers leave each eigenvector's sign open, so this fixes it by jaxeda's rule."""
    values, b = np.linalg.eigh(covariance)
    return b * np.sign(np.sqrt(np.arange(2, DIM + 2)) @ b), np.sqrt(values)


def nearest(x):
    return math.floor(x + 0.5 + 1e-9)


def emna(run, selection_ratio=0.35, repair="reflect"):
    population = run.first()
    while True:
        x, _ = best_of(math.floor(selection_ratio * SIZE), population)
        mean = x.mean(axis=0)
        population = run.expect(run.gaussian(mean, around(x, mean)), repair, mean)


def eda_r1m_pr(run, final_population_size=10 * DIM, line_search_steps=5, weighted_mean=True):
    population = run.first()
    shifted = population[0].mean(axis=0)
    while True:
        selected, _ = best_of(35 * len(population[0]) // 100, population)
        mean = log_mean(selected) if weighted_mean else selected.mean(axis=0)
        if line_search_steps:
            line, f = run.expect(mean + np.arange(line_search_steps + 1)[:, None] * (mean - shifted))
            steps = 0
            while steps < line_search_steps and f[steps + 1] < f[steps]:
                steps += 1
            mean = line[steps]
            run.seen["shifted" if steps else "unshifted"] += 1
        shifted, elite = mean, best_of(1, population)
        size = nearest(SIZE - (SIZE - final_population_size) * run.t)
        population = best_of(size, run.expect(run.gaussian(mean, around(selected, mean), size - 1)), elite)


def eda_r1m(run):
    eda_r1m_pr(run, final_population_size=SIZE)


def acseda(run, parents="cross-generation", selection_ratio=None, covariance_ratio=None, local_samples=2):
    present = earlier = last_offspring = best_of(SIZE, run.first())
    while True:
        sr, cs = selection_ratio or 0.35 - 0.30 * run.t**0.1, covariance_ratio or 1 - 0.95 * run.t**2
        mean = present[0][: math.ceil(sr * SIZE)].mean(axis=0)
        offspring = run.expect(run.gaussian(mean, around(present[0][: math.ceil(cs * SIZE)], mean, 1)))
        rivals = {
            "cross-generation": [last_offspring],
            "offspring": [],
            "elitist": [present],
            "archive": [earlier],
        }[parents]
        earlier, present, last_offspring = present, best_of(SIZE, *rivals, offspring), offspring
        if local_samples:
            run.expect(run.best[0] + 1e-4 * run.normal("step", DIM, local_samples))


def mls_eda(run, des=True, mls=True, translation_invariant=False, **readings):
    reading, pull = readings.get("reading", "exchanged"), readings.get("pull", "normal")
    most = readings.get("most_leaders", 3 * DIM)
    later = itertools.cycle(range(1, most + 1)) if readings.get("regrow_leaders") else itertools.repeat(1)
    counts = itertools.chain(range(2, most + 1), later)
    x, f = best_of(SIZE, run.first())
    half, rank, leaders, stagnant = SIZE // 2, np.arange(SIZE)[:, None], 1, False
    while True:
        if not stagnant:
            mean = log_mean(x[:half])
            weighted = readings.get("covariance_around", "weighted") == "weighted"
            b, d = axes(around(x[:half], mean if weighted else x[:half].mean(axis=0)))
        origin = mean if translation_invariant else 0
        xe, me, y = (x - origin) @ b, (mean - origin) @ b, run.normal("y")  # eq. 8
        if stagnant:
            le, r = xe[run.pick("leader", leaders)], getattr(run, pull)("r", 2)
            eq_14 = le + y * (le - xe) + r[:, :1] * le - r[:, 1:] * xe
            eq_15 = xe + np.abs(run.normal("z", 1)) * (le - xe) + d * y
            new = np.where((rank >= leaders) == (reading == "printed"), eq_14, eq_15)
        else:
            new = me + des * run.uniform("r", DIM) * np.where(rank < half, xe - me, me - xe) + d * y
        offspring = run.expect(new @ b.T + origin, "resample")
        counted = SIZE if readings.get("progress_from") == "all" else half
        rivals = tuple(part[:counted] for part in offspring)
        stagnant = mls and np.array_equal(best_of(half, (x, f), rivals)[0], x[:half])
        x, f = best_of(SIZE, (x, f), offspring)
        if stagnant:
            d, leaders = d * (1 - run.t), next(counts)
            run.seen["stagnant" if leaders > 1 else "leaders reset"] += 1


def e3_eda(run, apu=True, msd=True, tds=True, adapt_probability=True, stagnation="fitted"):
    archive = [run.first()]
    x, f = best_of(SIZE, *archive)
    leaders, p1, stagnant = 1, 0.5, False
    while True:
        if not (stagnant and tds):
            mean = log_mean(x)
            b, d = axes(around(x, mean))
        elif stagnation == "printed":
            mean, d = log_mean(x), d * math.sqrt(1 - run.t)
        else:
            d = d * (1 - run.t) ** 0.25
        first = run.uniform("behaviour")[:, 0] < p1
        eq_7 = (mean + x[run.pick("leader", leaders)]) / 2
        eq_8 = (mean + x) / 2 + (run.uniform("r", DIM) * ((mean - x) @ b)) @ b.T
        centre = np.where(first[:, None], eq_7, eq_8) if msd else mean
        offspring = run.expect(centre + (d * run.normal("y")) @ b.T, "resample")
        sr1, sr2 = ((offspring[1] < f)[group].sum() / max(group.sum(), 1) for group in (first, ~first))
        if adapt_probability and sr1 != sr2:
            p, share = p1 if sr1 > sr2 else 1 - p1, max(sr1, sr2) / (sr1 + sr2)
            p = (p + (1 - p) * share) / (1 + (1 - p) * share)
            p1 = np.clip(p if sr1 > sr2 else 1 - p, 0.05, 0.95)
        archive, before = [offspring, *archive][: 3 if apu else 1], f[: SIZE // 2].mean()
        x, f = best_of(SIZE, *archive)
        stagnant = f[: SIZE // 2].mean() >= before
        leaders = min(leaders + stagnant, SIZE // 10)
        run.seen["stagnant" if stagnant else "moving"] += 1


def by_weight(u, weights, *excluded):
    weights = np.where(np.isin(np.arange(len(weights)), excluded), 0, weights)
    return np.searchsorted(np.cumsum(weights), u * weights.sum(), side="right")


def differential(run, name, pbest_schedule="falling", archive_ratio=None, terminal_is_final=False):
    """L-SHADE, and what jSO, LSHADE-RSP and IDE-EDA change in it."""
    plain, ranked = name == "l-shade", name in ("lshade-rsp", "ide-eda")
    m_f, m_cr = (np.full(6, 0.5), np.full(6, 0.5)) if plain else (np.full(5, 0.3), np.full(5, 0.8))
    terminal, k, archive, rate = np.zeros(len(m_f), bool), 0, [], archive_ratio or (2.6 if plain else 1)
    x, f = best_of(SIZE, run.first())

    def pool(t):
        jso = 0.25 - 0.125 * t if pbest_schedule == "falling" else 0.125 + 0.125 * t
        return max(2, nearest(len(x) * (0.11 if plain else 0.085 * (1 + t) if ranked else jso)))

    while True:
        n, t = len(x), run.t
        if not plain:
            m_f[-1], m_cr[-1], terminal[-1] = 0.9, 0.9, False
        cell, u = run.pick("memory", len(m_f), n), run.uniform("memory", 2, n)[:, 1]
        cr = np.where(terminal[cell], 0, np.clip(m_cr[cell] + 0.1 * run.normal("cr", 1, n)[:, 0], 0, 1))
        negative = 0.5 + np.arctan(-m_f[cell] / 0.1) / np.pi
        scale = weighted = np.minimum(
            m_f[cell] + 0.1 * np.tan(np.pi * (negative + (1 - negative) * u - 0.5)), 1
        )
        if not plain:
            scale = np.minimum(scale, 0.7 if t < 0.6 else 1)
            cr = np.maximum(cr, 0.7 if t < 0.25 else 0.6 if t < 0.5 else 0)
            weighted = scale * (0.7 if t < 0.2 else 0.8 if t < 0.4 else 1.2)
        weights = 3 * ranked * (n - np.arange(1, n + 1)) + 1
        trials, crossed = x.copy(), run.uniform("crossover", DIM, n) < cr[:, None]
        for i, (u_best, u1, u2, u_archive, u_forced) in enumerate(run.uniform("donors", 5, n)):
            r1 = by_weight(u1, weights, i)
            second = x[by_weight(u2, weights, i, r1)]
            if u_archive < len(archive) / (len(archive) + n):
                second = archive[int(u2 * len(archive))][0]
            mutant = x[i] + weighted[i] * (x[int(u_best * pool(t))] - x[i]) + scale[i] * (x[r1] - second)
            crossed[i, int(u_forced * DIM)] = True
            trials[i, crossed[i]] = mutant[crossed[i]]
        slots, lots = run.pick("overwritten", nearest(rate * n)), run.uniform("dropped", 1, 3 * SIZE)[:, 0]
        trials, values = run.expect(trials, "midpoint", x)

        won = values < f
        for i in np.flatnonzero(won):
            slot = len(archive) if len(archive) < nearest(rate * n) else slots[i]
            archive[slot : slot + 1] = [(x[i], f[i])]
        if won.any():
            gain, kept = (f - values)[won], 0 if plain else 0.5
            terminal[k] = not cr[won].any() or (terminal[k] and (ranked or terminal_is_final))
            for memory, used in [(m_f, scale[won]), (m_cr, cr[won])]:
                memory[k] = kept * memory[k] + (1 - kept) * (gain @ used**2) / (gain @ used or 1)
            k = (k + 1) % len(m_f)
        run.seen["tie"] += (values == f).any()
        n = nearest(SIZE + (4 - SIZE) * run.t)
        x, f = best_of(n, (np.where((values <= f)[:, None], trials, x), np.minimum(values, f)))
        if len(archive) > nearest(rate * n):
            order = np.argsort([one[1] for one in archive] if ranked else lots[: len(archive)], kind="stable")
            archive = [archive[i] for i in order[: nearest(rate * n)]]
        if name == "ide-eda":
            good = x[: math.ceil(n / 2)] if math.ceil(n / 2) >= 2 * DIM else x
            count = max(1, math.ceil(round(0.9 * pool(run.t), 9)))
            samples = run.gaussian(good.mean(axis=0), np.cov(good.T), count)
            x, f = best_of(n, (x, f), run.expect(samples, "resample"))


def follow(name, objective, options):
    run = Run(name, objective, options)
    with pytest.raises(Finished):
        if name in DIFFERENTIAL:
            differential(run, name, **options)
        else:
            globals()[name.replace("-", "_")](run, **options)
    assert run.opt.done(run.state)
    return run.seen


DIFFERENTIAL = ["l-shade", "jso", "lshade-rsp", "ide-eda"]
VARIANTS = [
    ("emna", {}),
    ("emna", {"selection_ratio": 0.5, "repair": "midpoint"}),
    ("eda-r1m-pr", {}),
    ("eda-r1m-pr", {"weighted_mean": False, "line_search_steps": 0}),
    ("eda-r1m", {}),
    ("acseda", {}),
    ("acseda", {"parents": "offspring", "selection_ratio": 0.3}),
    ("acseda", {"parents": "elitist", "covariance_ratio": 0.6}),
    ("acseda", {"parents": "archive", "local_samples": 0}),
    ("mls-eda", {}),
    ("mls-eda", {"reading": "printed", "des": False, "most_leaders": 4, "progress_from": "all"}),
    ("mls-eda", {"translation_invariant": True, "pull": "uniform", "regrow_leaders": True}),
    ("mls-eda", {"mls": False, "covariance_around": "plain"}),
    ("e3-eda", {}),
    ("e3-eda", {"apu": False, "adapt_probability": False}),
    ("e3-eda", {"stagnation": "printed"}),
    ("e3-eda", {"msd": False}),
    ("e3-eda", {"tds": False}),
    *[(name, {}) for name in DIFFERENTIAL],
    ("jso", {"archive_ratio": 2.6, "pbest_schedule": "rising", "terminal_is_final": True}),
]
every_variant = pytest.mark.parametrize(("name", "options"), VARIANTS, ids=str)


@every_variant
def test_every_batch_follows_from_the_papers_equations(name, options):
    seen = follow(name, rugged, options)
    if name.startswith("eda-r1m") and options.get("line_search_steps", 5):
        assert seen["shifted"] and seen["unshifted"]


@every_variant
def test_ties_and_stagnation_follow_the_paper_too(name, options):
    seen = follow(name, terraced, options)
    if name == "mls-eda" and options.get("mls", True):
        assert seen["stagnant"] and seen["leaders reset"]
    if name == "e3-eda":
        assert seen["stagnant"] and seen["moving"]
    if name in DIFFERENTIAL:
        assert seen["tie"]


def batches(name, options, offset, objective):
    opt = build(name, options, offset)
    state, points = opt.init(jax.random.key(2)), []
    while not opt.done(state):
        batch, state = opt.ask(state)
        points.append(np.asarray(batch.x)[: int(batch.size)] - offset)
        state = opt.tell(state, objective(points[-1]))
    return np.concatenate(points)


@every_variant
def test_a_translated_problem_gives_the_translated_run_unless_eq_14_pulls_to_the_origin(name, options):
    here, there = (batches(name, options, offset, terraced) for offset in (0.0, np.array([30.0, -70, 11])))
    pulled = name == "mls-eda" and options.get("mls", True) and not options.get("translation_invariant")
    assert np.abs(here - there).max() > 0.1 if pulled else np.abs(here - there).max() < 1e-6


@pytest.mark.parametrize(
    ("kind", "options", "batch"),
    [
        (jaxeda.EDAR1MPR, {"line_search_steps": 0}, 1),
        (jaxeda.ACSEDA, {}, 1),
        (jaxeda.MLSEDA, {"des": False}, 1),
        (jaxeda.E3EDA, {"msd": False}, 1),
        (jaxeda.IDEEDA, {}, 2),
    ],
)
def test_a_subclass_can_replace_the_mean_and_the_covariance(kind, options, batch):
    target = (LOW + 2 * HIGH) / 3

    class Pinned(kind):
        def estimate_mean(self, points, context):
            return 0 * super().estimate_mean(points, context) + target

        def estimate_covariance(self, points, mean, context):
            return 1e-14 * super().estimate_covariance(points, mean, context)

    opt = build(Pinned, options)
    asked, state = opt.ask(opt.init(jax.random.key(0)))
    for _ in range(batch):
        asked, state = opt.ask(opt.tell(state, rugged(np.asarray(asked.x))))
    assert np.abs(asked.x[: int(asked.size)] - target).max() < 1e-4


def generations(name, objective):
    """For each generation: the models before and after it, its trials and their values."""
    opt = build(name, {})
    state = opt.init(jax.random.key(3))
    while not opt.done(state):
        batch, asked = opt.ask(state)
        trials = np.asarray(batch.x)[: int(batch.size)]
        state = opt.tell(asked, objective(trials))
        if asked.stage == 1:
            yield jax.device_get(asked.model), jax.device_get(state.model), trials, objective(trials)


@pytest.mark.parametrize("name", DIFFERENTIAL)
def test_the_population_really_shrinks_to_its_end_size(name):
    sizes = [int(before.population.size) for before, *_ in generations(name, rugged)]
    assert sizes == sorted(sizes, reverse=True)
    assert (sizes[0], sizes[-1]) == (SIZE, 4)


@pytest.mark.parametrize("name", DIFFERENTIAL)
def test_the_archive_holds_the_replaced_parents_and_not_the_winners(name):
    replaced, fullest = set(), 0
    for before, after, trials, values in generations(name, rugged):
        won = values < before.population.f[: len(trials)]
        replaced |= set(map(tuple, before.population.x[: len(trials)][won]))
        assert set(map(tuple, after.archive.x[: after.archive.size])) <= replaced
        fullest = max(fullest, after.archive.size)
    assert fullest > SIZE // 2


@pytest.mark.parametrize("name", DIFFERENTIAL)
def test_the_pbest_pool_is_never_empty_in_the_last_generations(name):
    opt = build(name, {"pbest_ratio": 0.01})
    for size in range(4, 12):
        assert opt.elite_size(np.int32(size), np.float64(0.999)) == 2


@pytest.mark.parametrize("final", [False, True])
def test_a_cell_whose_successful_cr_were_all_0_is_terminal_and_recovers_unless_that_is_final(final):
    ones = np.ones(3)
    memory = Memory.filled(1, 0.5, 0.5).updated(ones, 0 * ones, ones, 0.0, final)
    assert memory.terminal[0]
    assert memory.updated(ones, ones, ones, 0.0, final).terminal[0] == final


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("eda-r1m-pr", {30: 3000, 50: 5000}),
        ("eda-r1m", {30: 1000, 50: 2000}),
        ("acseda", {30: 1300, 50: 1800, 100: 3200}),
        ("mls-eda", {30: 300}),
        ("e3-eda", {30: 540}),
        ("ide-eda", {8: 300, 30: 725}),
        ("emna", {30: 1000}),
        ("l-shade", {30: 540}),
        ("jso", {30: 466}),
    ],
)
def test_the_papers_population_sizes(name, sizes):
    for dim, size in sizes.items():
        assert jaxeda.optimizer(name, [(-1, 1)] * dim, budget=10).population_size == size


@pytest.mark.parametrize(("dim", "size"), [(2, 20), (30, 465), (50, 1275), (300, 15_000)])
def test_the_final_size_of_eda_r1m_pr_has_a_floor_and_a_cap(dim, size):
    assert jaxeda.EDAR1MPR([(-1, 1)] * dim, budget=10).final_population_size == size

"""The five papers' experiments, as data. Ranks and counts are those that the papers print."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

from jaxeda.errors import InputError, unknown_name
from jaxeda.experiments.reproduce.experiment import (
    ABLATIONS,
    COMPARISON,
    QUASI,
    Complexity,
    Curves,
    Experiment,
    Parameter,
)
from jaxeda.experiments.study.study import Entry


def plain(*names: str) -> tuple[Entry, ...]:
    return tuple(Entry(name, name) for name in names)


def variant(name: str, suffix: str, **options: Any) -> Entry:
    return Entry(f"{name}/{suffix}", name, options)


def _ranks(labels: str | Iterable[Entry], *ranks: float) -> dict[str, float]:
    names = labels.split() if isinstance(labels, str) else [entry.label for entry in labels]
    return dict(zip(names, ranks, strict=True))


def _led_by(subject: Entry, entries: Iterable[Entry]) -> tuple[Entry, ...]:
    return (subject, *(entry for entry in entries if entry != subject))


def _variants(dim: int, n: int, key: str, table: str, entries: Sequence[Entry], *ranks: float) -> Experiment:
    """Variants with n runs each, whose errors and ranks are in one table. The best is the subject."""
    best = entries[ranks.index(min(ranks))]
    own = Experiment(best.name, key, dim, _led_by(best, entries), n, table=table)
    return replace(own, claims_in=own.errors_in, ranks=_ranks(entries, *ranks))


def _eda_r1m_pr() -> Iterator[Experiment]:
    name, seven = "eda-r1m-pr", "eda-r1m-pr l-shade mvc-e-s-c eda-r1m ipop-cma-es amalgam bl-pso-5"
    printed = {
        30: ("1", _ranks(seven, 3.02, 3.18, 3.70, 3.92, 4.17, 4.68, 5.33)),
        50: ("2", _ranks(seven, 3.33, 3.63, 3.90, 3.53, 3.97, 4.38, 5.25)),
    }
    for dim, (table, ranks) in printed.items():
        own = Experiment(name, COMPARISON, dim, plain(name), 25, table=table)
        yield replace(own, claims_in="Table 3", competitors=table, ranks=ranks)
        yield replace(own, name="eda-r1m", entries=plain("eda-r1m"))
        # Its L-SHADE column comes from version 1.0.0 of that code, which archives the trial.
        both = (variant("l-shade", "archived=trial", archived="trial"), *plain("l-shade"))
        yield Experiment(name, "l-shade", dim, both, 51, table=table, printed_as={both[0].label: "l-shade"})

        # Our copy of the figures lacks their axes, so these sizes are our choice.
        final, (default,) = (dim**2 + dim) // 2, plain(name)
        sizes = [
            variant(name, f"size={n}-{final}", population_size=n, final_population_size=final)
            if n != 100 * dim
            else default
            for n in range(1000 * (1 + final // 1000), 6001, 1000)
        ]
        yield Experiment(
            *(name, "population", dim, _led_by(default, sizes), 25),
            functions=(2, 9),
            claims_in=f"Fig. {int(table) + 1}",
            pairwise=((9, sizes[-1].label, sizes[0].label),),
        )
    pairs = ((2, "eda-r1m", "emna"), (9, "eda-r1m", "emna"), (9, name, "eda-r1m"))
    three = plain(name, "eda-r1m", "emna")
    yield Experiment(name, "reduction", 30, three, 25, functions=(2, 9), claims_in="Fig. 7", pairwise=pairs)
    yield Curves(
        *(name, "figures", 30, plain("eda-r1m", "emna", name), 10),
        functions=(2, 9),
        claims_in="Figs. 4 to 6",
        shown=("major axis", "cosine with the shift", "cosine with the descent", "distance to the optimum"),
        claims=(
            ("Fig. 4", "major axis", QUASI, "eda-r1m"),
            ("Fig. 4", "major axis", "emna", "eda-r1m"),
            ("Fig. 5", "cosine with the shift", QUASI, "eda-r1m"),
            ("Fig. 6", "cosine with the descent", "emna", "eda-r1m"),
        ),
        judged_until=0.1,  # The paper speaks of the early stage.
    )


def _acseda() -> Iterator[Experiment]:
    name, eight = "acseda", "acseda eda2 eda-vers eda-ls eda-ls-ms tra-eda bumda ma-es"
    printed = {
        30: ("2", _ranks(eight, 2.25, 2.97, 4.77, 6.43, 6.10, 5.03, 4.83, 3.62)),
        50: ("3", _ranks(eight, 2.33, 2.93, 4.52, 6.80, 6.27, 5.70, 4.30, 3.15)),
        100: ("4", _ranks(eight, 2.70, 3.37, 4.58, 7.07, 5.27, 5.83, 4.03, 3.15)),
    }
    for dim, (table, ranks) in printed.items():
        own = Experiment(name, COMPARISON, dim, plain(name), 30, table=table)
        yield replace(own, claims_in=own.errors_in, competitors=table, ranks=ranks)

    def fixed(sr: float, cs: float) -> Entry:
        return variant(name, f"sr={sr}/cs={cs}", selection_ratio=sr, covariance_ratio=cs)

    study = partial(_variants, 50, 30)
    scalings = {
        0.1: {0.1: 8.83, 0.2: 7.43, 0.3: 6.03, 0.4: 4.53, 0.5: 3.25}
        | {0.6: 3.25, 0.7: 3.22, 0.8: 3.65, 0.9: 5.73, 1.0: 9.07},
        0.2: {0.2: 4.20, 0.4: 3.00, 0.6: 1.62, 0.8: 1.98, 1.0: 4.20},
        0.3: {0.3: 3.30, 0.6: 1.70, 0.9: 1.60, 1.0: 3.40},
        0.4: {0.4: 2.43, 0.8: 1.20, 1.0: 2.37},
        0.5: {0.5: 1.57, 1.0: 1.43},
    }
    for sr, row in scalings.items():
        scaling = study(f"scaling-{sr}", "5", [fixed(sr, cs) for cs in row], *row.values())
        yield replace(scaling, table="")  # Our copy has only its ranks.
    # The errors printed for a fixed cs fit parents from the offspring alone, which the text does not say.
    both = [fixed(0.2, cs) for cs in scalings[0.2]]
    alone = [Entry(f"{e.label}/parents=offspring", name, e.options | {"parents": "offspring"}) for e in both]
    aliases = {ours.label: theirs.label for ours, theirs in zip(alone, both, strict=True)}
    yield replace(study("offspring-0.2", "5", alone, *scalings[0.2].values()), table="6", printed_as=aliases)
    adaptive = {
        0.1: (2.42, 9.70, 8.40, 7.13, 4.98, 4.05, 3.95, 4.08, 4.55, 6.55, 10.18),
        0.2: (1.32, 5.22, 3.97, 2.47, 2.83, 5.20),
    }
    for sr, values in adaptive.items():
        all_cs = (variant(name, f"sr={sr}", selection_ratio=sr), *(fixed(sr, cs) for cs in scalings[sr]))
        yield study(f"adaptive-cs-{sr}", "6", all_cs, *values)
    all_sr = (variant(name, "cs=0.6", covariance_ratio=0.6), *(fixed(k / 100, 0.6) for k in range(5, 36, 5)))
    yield study("adaptive-sr", "7", all_sr, 2.63, 2.98, 2.70, 3.25, 4.53, 5.80, 6.67, 7.43)
    others = (variant(name, f"parents={kind}", parents=kind) for kind in ("offspring", "elitist", "archive"))
    yield study("parents", "8", (*plain(name), *others), 1.77, 2.92, 2.82, 2.50)


def _mls_eda() -> Iterator[Experiment]:
    name, seven = "mls-eda", "mls-eda emna rwgeda doltlbo vcs cpi-jade l-shade"
    eight = "mls-eda emna nro mrde rwgeda elshade-spacma acos-jade hses"
    # Our copy of Tables 14, 17 and 21 is too damaged to use.
    printed = {
        ("cec2014", 30): ("13", "15", _ranks(seven, 2.1333, 6.4000, 3.2333, 5.3500, 4.3667, 3.7500, 2.7667)),
        ("cec2014", 50): ("13", "16", _ranks(seven, 2.2000, 6.6333, 2.9167, 5.2167, 3.7333, 4.2167, 3.0833)),
        ("cec2014", 100): ("13", "", _ranks(seven, 2.9667, 6.4000, 4.8833, 4.6833, 3.4667, 3.2000, 2.4000)),
        ("cec2017", 30): ("19", "19", _ranks(eight, 3.17, 7.97, 1.90, 5.21, 4.55, 3.84, 5.78, 3.59)),
        ("cec2017", 50): ("20", "20", _ranks(eight, 2.93, 7.52, 3.47, 5.76, 4.81, 2.97, 5.93, 2.62)),
        ("cec2017", 100): ("", "", _ranks(eight, 2.43, 7.76, 3.97, 5.41, 5.79, 2.98, 5.67, 1.98)),
    }
    for (suite, dim), (table, rivals, ranks) in printed.items():
        claims = "Tables 6, 7" if suite == "cec2014" else "Tables 10, 11"
        yield Experiment(
            *(name, COMPARISON, dim, plain(name), 51, suite),
            claims_in=rivals and f"{claims}, {rivals}",
            table=table,
            competitors=rivals,
            ranks=ranks,
        )
        emna = plain("emna")[0] if dim == 30 else variant("emna", "size=1000", population_size=1000)
        entries = (*plain(name), emna, *plain("l-shade")[: suite == "cec2014"])
        ours = {entry.label: ranks[entry.name] for entry in entries}
        yield Experiment(name, "rivals", dim, entries, 51, suite, claims_in=claims, ranks=ours)

    (default,), study = plain(name), partial(_variants, 30, 51)
    without = [variant(name, "des-only", mls=False), variant(name, "mls-only", des=False)]
    without.append(variant(name, "neither", des=False, mls=False))
    yield study(ABLATIONS, "4", [default, *without], 1.3167, 2.7333, 2.5833, 3.3667)
    sizes = [variant(name, f"size={k}D", population_size=30 * k) for k in (6, 8, 12, 14)]
    yield study("population", "1", [default, *sizes], 2.0333, 3.8500, 2.7333, 2.9333, 3.4500)
    caps = [variant(name, "leaders=1", most_leaders=1)]
    caps += [variant(name, f"leaders={k}D", most_leaders=30 * k) for k in (1, 2, 4, 5)]
    yield study("leaders", "2", [default, *caps], 3.1667, 4.4167, 3.2667, 3.3500, 3.3833, 3.4167)


def _e3_eda() -> Iterator[Experiment]:
    name, six = "e3-eda", "e3-eda lshade-epsin umoeas-ii l-shade mls-eda acseda"
    on_2014 = {
        10: ("8", (3.1000, 3.2333, 2.5500, 3.1167, 4.8167, 4.1833), ("hybrid",)),
        30: ("9", (3.0167, 3.0833, 3.3500, 3.9333, 3.4667, 4.1500), ("hybrid",)),
        50: ("10", (3.1167, 3.2667, 3.4500, 4.1000, 3.4167, 3.6500), ("multimodal", "hybrid")),
        100: ("11", (2.8500, 2.8833, 3.2667, 3.8333, 4.7167, 3.4500), ("multimodal", "hybrid")),
    }
    # The default shrinks by a fitted exponent. This one follows eq. 16.
    as_printed = variant(name, "stagnation=printed", stagnation="printed")

    def printed(suite: str, dim: int, table: str) -> Experiment:
        alias = {as_printed.label: name}
        return Experiment(name, "printed", dim, (as_printed,), 51, suite, table=table, printed_as=alias)

    for dim, (table, values, first_in) in on_2014.items():
        yield Experiment(
            *(name, COMPARISON, dim, plain(name, "l-shade", "mls-eda", "acseda"), 51),
            claims_in="Tables 12 to 14",
            table=table,
            competitors=table,
            ranks=_ranks(six, *values),
            first_in=first_in,
        )
        yield printed("cec2014", dim, table)
    three = plain(name, "lshade-rsp", "acseda")
    on_2018: dict[int, tuple[tuple[float, ...], tuple[str, ...]]] = {
        10: ((3.1897, 2.7586, 4.2931), ("multimodal",)),
        30: ((1.9483, 3.6552, 3.2414), ("multimodal", "hybrid", "composition")),
        50: ((2.0690, 4.0172, 3.0000), ("hybrid", "composition")),
        100: ((2.5000, 4.3276, 2.8103), ("hybrid", "composition")),
    }
    for dim, (some, classes) in on_2018.items():
        table = "" if dim == 10 else "C"  # The rows at D = 10 are out of line in our copy.
        yield Experiment(
            *(name, COMPARISON, dim, three, 51, "cec2018"),
            claims_in="Tables 21 to 23",
            table=table,
            ranks=_ranks(three, *some),
            first_in=classes,
        )
        if table:
            yield printed("cec2018", dim, table)

    parts = {"no-apu": "apu", "no-msd": "msd", "no-tds": "tds", "fixed-probability": "adapt_probability"}
    five = (*plain(name), *(variant(name, label, **{part: False}) for label, part in parts.items()))
    yield _variants(30, 51, ABLATIONS, "6", five, 1.9500, 4.6333, 2.9833, 3.7167, 2.1833)
    yield _e3_eda_grid("parameters", five[0])
    yield _e3_eda_grid("printed-parameters", as_printed)
    figures, distance = "Figs. 13 to 20", "distance to the best"
    yield Curves(
        *(name, "figures", 30, five[:4], 3),
        functions=(1, 9, 11, 15, 17, 21, 27, 29),
        claims_in=figures,
        shown=("error", distance),
        claims=(
            (figures, distance, "e3-eda/no-msd", name),
            (figures, distance, name, "e3-eda/no-tds"),
            (figures, distance, name, "e3-eda/no-apu"),
        ),
    )
    yield Curves(name, "p1", 30, five[:1], 3, claims_in="Appendix A", shown=("P1",), averages={"P1": 0.4949})


def _e3_eda_grid(key: str, subject: Entry) -> Experiment:
    entries = {(18, 3, 0.1): subject}
    for k, generations, ratio in product((12, 15, 18, 21, 24), range(1, 6), (0, 0.1, 0.2, 0.3, 0.4, 0.5)):
        options = {"population_size": 30 * k, "archive_generations": generations, "leader_ratio": ratio}
        label = f"{subject.label}/size={k}D/archive={generations}/leaders={ratio}"
        entries.setdefault((k, generations, ratio), Entry(label, subject.name, subject.options | options))

    def along(axis: int, unit: str = "") -> dict[str, str]:
        return {entry.label: f"{point[axis]}{unit}" for point, entry in entries.items()}

    return Experiment(
        *(subject.name, key, 30, tuple(entries.values()), 51),
        claims_in="Tables 1 to 5, Figs. 6 to 12",
        ranks={subject.label: 38.2857},
        grid=(
            Parameter("population_size", along(0, " D"), ("21 D",), {"18 D": 70.619, "21 D": 70.4032}),
            Parameter("archive_generations", along(1)),
            Parameter("leader_ratio", along(2)),
        ),
    )


def _ide_eda() -> Iterator[Experiment]:
    name, three = "ide-eda", plain("ide-eda", "lshade-rsp", "jso")
    # The paper's Table 1 gives jSO a larger archive than jSO's own paper does. Its counts of wins also
    # suggest a rising p and a terminal CR that stays, which it does not state.
    archive = variant("jso", "archive=2.6", archive_ratio=2.6)
    inferred = {"pbest_schedule": "rising", "terminal_is_final": True}
    baseline = variant("jso", "ide-eda-baseline", **archive.options, **inferred)
    compared = {COMPARISON: (*three[:2], baseline, three[2]), "archive": (*three[:2], archive)}
    printed = {
        10: ((3.03, 2.88, 3.71), (3, 1, 25), (12, 3, 14)),
        30: ((3.09, 3.38, 4.29), (6, 1, 22), (18, 3, 8)),
        50: ((3.14, 3.21, 4.14), (6, 8, 15), (15, 5, 9)),
    }
    for (key, entries), dim in product(compared.items(), printed):
        ranks, *counts = printed[dim]
        yield Experiment(
            *(name, key, dim, entries, 51, "cec2018"),
            claims_in="Tables 3, 4",
            ranks=_ranks(entries[:3], *ranks),
            counts={entry.label: own for entry, own in zip(entries[1:3], counts, strict=True)},
        )
    # We have none of its competitors on this suite, so there is no claim to judge.
    yield Experiment(name, COMPARISON, 20, three, 30, "cec2021")
    taus = [variant(name, f"tau={k / 10}", sample_ratio=k / 10) for k in (1, 2, 3, 4, 5, 6, 7, 8, 10)]
    ten = (three[0], *taus)
    yield Experiment(
        *(name, "tau", 30, ten, 30, "cec2018", (7, 16, 26, 30)),
        claims_in="Table 2, Fig. 3",
        table="2",
        ranks=_ranks(ten, 2.75, 6.5, 7.25, 6.75, 6.5, 5, 5.25, 6.75, 4.75, 3.5),
    )
    for dim, costs in {10: (43.9, 30.0, 50.8), 30: (69.8, 34.8, 59.1), 50: (97.2, 46.9, 74.9)}.items():
        yield Complexity(name, "complexity", dim, three, 5, "cec2018", claims_in="Table 6", printed=costs)


EXPERIMENTS = (*_eda_r1m_pr(), *_acseda(), *_mls_eda(), *_e3_eda(), *_ide_eda())


def experiments_of(name: str) -> list[Experiment]:
    if not (own := [e for e in EXPERIMENTS if e.name == name]):
        raise unknown_name("paper", name, dict.fromkeys(e.name for e in EXPERIMENTS))
    return own


def find_experiment(name: str, dim: int | None, suite: str = "", key: str = COMPARISON) -> Experiment:
    """By default on its first suite. Comparisons and ablations run at any dimension, then with no claims."""
    own = experiments_of(name)
    alike = [e for e in own if e.key == key]
    if not alike and key == ABLATIONS:
        valid = " and ".join(e.name for e in EXPERIMENTS if e.key == ABLATIONS)
        raise InputError(f"--ablations is for {valid}, not for {name}")
    if not alike:
        raise unknown_name(f"experiment of {name}", key, dict.fromkeys(e.key for e in own))
    by_dim = {e.dim: e for e in alike if e.suite == (suite or alike[0].suite)}
    if not by_dim:
        suites = " and ".join(dict.fromkeys(e.suite for e in alike))
        raise InputError(f"{name} is reproduced on {suites}, not on {suite!r}")
    if dim is None or (dim not in by_dim and key not in (COMPARISON, ABLATIONS)):
        raise InputError(f"give --dim: the paper has this experiment at {', '.join(map(str, by_dim))}")
    first = by_dim[min(by_dim)]
    return by_dim.get(dim) or Experiment(name, key, dim, first.entries, first.runs, first.suite)

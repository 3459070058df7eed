"""What the papers measure besides final errors, as data: curves over a run, and time."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from jaxeda.experiments.reproduce.papers import ABLATIONS, EXPERIMENTS, plain
from jaxeda.experiments.study.study import Entry


@dataclass(frozen=True)
class Watch:
    """Runs that are watched generation by generation, on CEC 2014 at D = 30, for a paper's figures."""

    name: str
    key: str
    source: str
    entries: tuple[Entry, ...]
    functions: tuple[int, ...]
    runs: int
    shown: tuple[str, ...]
    # In this figure, the quantity is claimed to be lower for the first label than for the second.
    claims: tuple[tuple[str, str, str, str], ...] = ()
    judged_until: float = 1.0  # As a share of the budget.
    averages: Mapping[str, float] = field(default_factory=dict)


# The maximum-likelihood Gaussian of the points that EDA-R1M has selected. It is never sampled.
QUASI = "quasi-eda-r1m"
_E3_VARIANTS = next(e.entries[:4] for e in EXPERIMENTS if (e.name, e.key) == ("e3-eda", ABLATIONS))
WATCHES = (
    Watch(
        *("eda-r1m-pr", "figures", "Figs. 4 to 6", plain("eda-r1m", "emna", "eda-r1m-pr"), (2, 9), 10),
        shown=("major axis", "cosine with the shift", "cosine with the descent", "distance to the optimum"),
        claims=(
            ("Fig. 4", "major axis", QUASI, "eda-r1m"),
            ("Fig. 4", "major axis", "emna", "eda-r1m"),
            ("Fig. 5", "cosine with the shift", QUASI, "eda-r1m"),
            ("Fig. 6", "cosine with the descent", "emna", "eda-r1m"),
        ),
        judged_until=0.1,  # The paper speaks of the early stage.
    ),
    Watch(
        *("e3-eda", "figures", "Figs. 13 to 20", _E3_VARIANTS, (1, 9, 11, 15, 17, 21, 27, 29), 3),
        shown=("error", "distance to the best"),
        claims=(
            ("Figs. 13 to 20", "distance to the best", "e3-eda/no-msd", "e3-eda"),
            ("Figs. 13 to 20", "distance to the best", "e3-eda", "e3-eda/no-tds"),
            ("Figs. 13 to 20", "distance to the best", "e3-eda", "e3-eda/no-apu"),
        ),
    ),
    Watch(
        "e3-eda",
        "p1",
        "Appendix A",
        plain("e3-eda"),
        tuple(range(1, 31)),
        3,
        ("P1",),
        averages={"P1": 0.4949},
    ),
)

# IDE-EDA's Table 6: (T2 - T1) / T0 by dimension, with 500 points at first.
COMPLEXITY = "complexity"
COMPLEXITY_SIZE = 500
PRINTED_COMPLEXITY = {
    10: {"ide-eda": 43.9, "lshade-rsp": 30.0, "jso": 50.8},
    30: {"ide-eda": 69.8, "lshade-rsp": 34.8, "jso": 59.1},
    50: {"ide-eda": 97.2, "lshade-rsp": 46.9, "jso": 74.9},
}

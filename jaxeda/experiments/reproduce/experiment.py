"""The kinds of experiment that the papers have: final errors, curves over a run, and time."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product

from jaxeda.experiments.study.study import Entry, Study
from jaxeda.protocols import RULES, SOLVED

COMPARISON, ABLATIONS = "comparison", "ablations"
# The maximum-likelihood Gaussian of the points that EDA-R1M has selected. It is never sampled.
QUASI = "quasi-eda-r1m"


@dataclass(frozen=True)
class Parameter:
    """One axis of a grid of settings. The subject's value is claimed to lead the others, on average."""

    name: str
    values: Mapping[str, str]  # By the entries' labels.
    as_good: tuple[str, ...] = ()  # Values that it is not claimed to lead.
    ranks: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Experiment:
    """One experiment at one dimension. The first entry is its subject, which the claims are about."""

    name: str  # What `jaxeda reproduce` takes.
    key: str
    dim: int
    entries: tuple[Entry, ...]
    runs: int
    suite: str = "cec2014"
    functions: tuple[int, ...] | None = None
    claims_in: str = ""  # Where the paper has the claims, for people.
    # In published.csv: the table with the entries' errors, and that with the subject's competitors.
    table: str = ""
    competitors: str = ""
    printed_as: Mapping[str, str] = field(default_factory=dict)
    ranks: Mapping[str, float] = field(default_factory=dict)
    first_in: tuple[str, ...] = ()  # Classes of function on which it is claimed to lead all.
    # Its wins, losses and ties by a signed-rank test on each function.
    counts: Mapping[str, tuple[int, int, int]] = field(default_factory=dict)
    # On this function, the first label is claimed to have lower errors than the second.
    pairwise: tuple[tuple[int, str, str], ...] = ()
    grid: tuple[Parameter, ...] = ()

    @property
    def paper(self) -> str:
        return "eda-r1m-pr" if self.name == "eda-r1m" else self.name

    @property
    def errors_in(self) -> str:
        return self.table and f"{'Table' if self.table.isdigit() else 'Appendix'} {self.table}"

    @property
    def labels(self) -> list[str]:
        return [entry.label for entry in self.entries]

    @property
    def subject(self) -> str:
        return self.entries[0].label

    @property
    def behind(self) -> tuple[str, ...]:
        """Those that the subject is claimed to lead: all the rest of a grid, or else the worse ranks."""
        if self.grid:
            return tuple(self.labels[1:])
        return tuple(label for label, rank in self.ranks.items() if rank > self.ranks[self.subject])

    @property
    def settings(self) -> tuple[str, ...]:
        return ("000", "010", "011", "110", "111") if self.suite == "cec2021" else ()

    @property
    def problems(self) -> list[tuple[str, str]]:
        """Each setting and function, as a table of runs has them."""
        withdrawn = {2} if self.suite in ("cec2017", "cec2018") else set()
        functions = self.functions or sorted({*range(1, RULES[self.suite].last_function + 1)} - withdrawn)
        return list(product(self.settings or ("",), map(str, functions)))

    def study(self, functions: tuple[int, ...] | None = None, seeds: tuple[int, ...] | None = None) -> Study:
        """The paper's protocol, or a quick version of it. Runs stop once solved, as the suites allow."""
        problems = self.suite, functions or self.functions, (self.dim,), self.settings
        seeds = seeds or tuple(range(self.runs))
        return Study(self.entries, *problems, seeds=seeds, stop_at=SOLVED, preset=True)


@dataclass(frozen=True)
class Curves(Experiment):
    """A paper's figures, of quantities that are recorded in every generation."""

    shown: tuple[str, ...] = ()
    # In this figure, the quantity is claimed to be lower for the first label than for the second.
    claims: tuple[tuple[str, str, str, str], ...] = ()
    judged_until: float = 1.0  # As a share of the budget.
    averages: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Complexity(Experiment):
    """The algorithms' own cost by CEC 2017's measure, (T2 - T1) / T0."""

    printed: tuple[float, ...] = ()  # For each entry.

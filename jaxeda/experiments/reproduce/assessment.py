"""Choosing one of the papers' experiments, and what a table of runs says about it. No JAX."""

from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from jaxeda.analysis import claims
from jaxeda.analysis.agreement import agreement
from jaxeda.analysis.precision import PRINTED_DIGITS, significant
from jaxeda.analysis.statistics import friedman
from jaxeda.errors import InputError, unknown_name
from jaxeda.experiments.reproduce.measures import COMPLEXITY, PRINTED_COMPLEXITY, WATCHES
from jaxeda.experiments.reproduce.papers import ABLATIONS, COMPARISON, EXPERIMENTS, Experiment
from jaxeda.experiments.study.study import Entry, Study
from jaxeda.protocols import SOLVED
from jaxeda.results.published import PAPERS, printed_table

NAMES = tuple(dict.fromkeys(experiment.name for experiment in EXPERIMENTS))
FUNCTIONS = {"cec2014": 30, "cec2017": 29, "cec2018": 29, "cec2021": 10}
CEC2021_SETTINGS = ("000", "010", "011", "110", "111")


def catalogue(name: str) -> pd.DataFrame:
    """The experiments of an algorithm: a row for each `experiment` and `suite`, with `dims` and `source`."""
    if name not in NAMES:
        raise unknown_name("paper", name, NAMES)
    rows = [
        (e.key, e.suite, e.dim, source)
        for e in EXPERIMENTS
        for source in (e.errors_in, e.claims_in)
        if e.name == name
    ]
    rows += [(watch.key, "cec2014", 30, watch.source) for watch in WATCHES if watch.name == name]
    rows += [(COMPLEXITY, "cec2018", dim, "Table 6") for dim in PRINTED_COMPLEXITY if name == "ide-eda"]
    groups = pd.DataFrame(rows, columns=["experiment", "suite", "dims", "source"])
    return (
        groups.groupby(["experiment", "suite"], sort=False)
        .agg({"dims": lambda d: tuple(dict.fromkeys(d)), "source": lambda s: "; ".join(s[s != ""].unique())})
        .reset_index()
    )


def checked_suite(name: str, key: str, suite: str, dim: int | None) -> str:
    """The suite of this experiment, by default its first. A study runs only at the paper's dimensions."""
    known = catalogue(name)
    rows = known[known["experiment"] == key]
    if rows.empty and key == ABLATIONS:
        valid = " and ".join(e.name for e in EXPERIMENTS if e.key == ABLATIONS)
        raise InputError(f"--ablations is for {valid}, not for {name}")
    if rows.empty:
        raise unknown_name(f"experiment of {name}", key, known["experiment"].unique())
    dims = dict(zip(rows["suite"], rows["dims"], strict=True))
    suite = suite or next(iter(dims))
    if suite not in dims:
        raise InputError(f"{name} is reproduced on {' and '.join(dims)}, not on {suite!r}")
    if dim is None or (dim not in dims[suite] and key not in (COMPARISON, ABLATIONS)):
        raise InputError(f"give --dim: the paper has this experiment at {', '.join(map(str, dims[suite]))}")
    return suite


@dataclass(frozen=True, eq=False)
class Ranking:
    """The subject against the others in one setting of a suite: our runs of them, or their printed columns.

    `table` has a row a label and the columns of `claims.ranked`, with the printed `paper_rank`. Beside
    printed columns it also has `paper_counts` and `paper_verdict`, which the paper's own column earns by
    the same rules. `classes` has the mean ranks in each class of function.
    """

    setting: str
    table: pd.DataFrame
    claimed_behind: tuple[str, ...]
    functions: int
    classes: pd.DataFrame
    first_in: dict[str, str]  # The verdict on each class in which the paper puts the subject first.
    printed: bool = False

    @property
    def verdict(self) -> str:
        """On the lead over all of `claimed_behind`. It is "" where there is no claim."""
        return claims.weakest(self.table["verdict"])

    @property
    def confirmed(self) -> bool | None:
        return self.verdict == claims.CONFIRMED if self.verdict else None


@dataclass(frozen=True, eq=False)
class Assessment:
    """`figures` is the `agreement` table. `shortcuts` lists how the runs fall short of the protocol.

    `rankings` are of our runs alone, and `in_papers_table` has ours in the place of the subject's column.
    `findings` has the tests on single functions: claim, ours, paper and verdict. `parameters` has, for each
    axis of a whole grid, a row a value with the columns of `claims.by_value` and the printed `paper_rank`.
    """

    figures: pd.DataFrame
    rankings: list[Ranking]
    shortcuts: list[str]
    in_papers_table: Ranking | None = None
    findings: pd.DataFrame = field(default_factory=pd.DataFrame)
    parameters: dict[str, pd.DataFrame] = field(default_factory=dict)


@dataclass(frozen=True)
class Reproduction:
    """One experiment of one paper. The suite defaults to the paper's first."""

    name: str
    dim: int
    suite: str = ""
    ablations: bool = False
    key: str = ""

    def __post_init__(self) -> None:
        if self.ablations and self.key not in ("", ABLATIONS):
            raise InputError(f"--ablations is an experiment of its own, and does not go with {self.key!r}")
        key = ABLATIONS if self.ablations else self.key or COMPARISON
        suite = checked_suite(self.name, key, self.suite, self.dim)
        vars(self).update(key=key, suite=suite, ablations=key == ABLATIONS)

    @cached_property
    def experiment(self) -> Experiment:
        """At a dimension that the paper lacks, it has the same entries and no claims."""
        alike = [e for e in EXPERIMENTS if (e.name, e.key, e.suite) == (self.name, self.key, self.suite)]
        if not alike:
            raise InputError(f"the experiment {self.key!r} is not judged from a table of runs")
        elsewhere = Experiment(self.name, self.key, self.dim, alike[0].entries, alike[0].runs, self.suite)
        return next((e for e in alike if e.dim == self.dim), elsewhere)

    @property
    def source(self) -> str:
        return PAPERS[self.experiment.paper]

    @property
    def settings(self) -> tuple[str, ...]:
        return CEC2021_SETTINGS if self.suite == "cec2021" else ()

    @property
    def entries(self) -> tuple[Entry, ...]:
        """The subject, and then its variants or its rivals."""
        return self.experiment.entries

    def study(self, functions: tuple[int, ...] | None = None, seeds: tuple[int, ...] | None = None) -> Study:
        """The paper's protocol, or a quick version of it. Runs stop once solved, as the suites allow."""
        functions, seeds = functions or self.experiment.functions, seeds or tuple(range(self.experiment.runs))
        return Study(
            self.entries, self.suite, functions, (self.dim,), self.settings, seeds=seeds, stop_at=SOLVED
        )

    def own(self, runs: pd.DataFrame) -> pd.DataFrame:
        """The rows of a runs table that belong to this experiment."""
        runs = runs[(runs["suite"] == self.suite) & (runs["dim"] == self.dim)]
        runs = runs.assign(setting=runs["setting"].fillna(""), function=runs["function"].astype(str))
        labels = [entry.label for entry in self.entries]
        return runs[runs["algorithm"].isin(labels) & runs["setting"].isin(self.settings or ("",))]

    def assess(self, runs: pd.DataFrame, partial: bool = False) -> Assessment:
        """Judge the rows of a runs table that belong to this experiment. Nothing is run.

        It needs the columns algorithm, suite, setting, dim, function and error. With `partial`, entries
        other than the subject may have no runs.
        """
        experiment, runs = self.experiment, self.own(runs)
        present = set(runs["algorithm"])
        labels = [entry.label for entry in self.entries if entry.label in present]
        missing = [entry.label for entry in self.entries if entry.label not in present]
        if missing and (not partial or experiment.subject in missing):
            raise InputError(f"there are no runs of {', '.join(missing)} on {self.suite} at D = {self.dim}")

        figures = agreement(runs, self._published())
        means = figures.assign(mean=significant(figures["mean"].fillna(float("inf"))))
        means = means.pivot(index=["setting", "function"], columns="algorithm", values="mean")[
            labels
        ].dropna()
        rankings = [
            self._rank(str(setting), table.droplevel("setting"))
            for setting, table in means.groupby("setting")
            if min(table.shape) > 1 and not experiment.duels
        ]
        shortcuts = [f"{len(labels)} of {len(self.entries)} algorithms"] if missing else []
        problems = len(experiment.functions or ()) or FUNCTIONS[self.suite] * max(1, len(self.settings))
        if len(means) < problems:
            shortcuts.append(f"{len(means)} of {problems} functions")
        if (fewest := figures["runs"].min()) < experiment.runs:
            shortcuts.append(f"{fewest} of {experiment.runs} runs")
        ours = figures[figures["algorithm"] == experiment.subject].set_index("function")
        parameters = self._parameters(means) if rankings and not missing else {}
        in_papers_table, findings = self._in_papers_table(ours), self._findings(runs)
        return Assessment(figures, rankings, shortcuts, in_papers_table, findings, parameters)

    def _printed(self, table: str) -> pd.DataFrame:
        return printed_table(self.experiment.paper, table, self.suite, self.dim)

    def _published(self) -> pd.DataFrame | None:
        """A study has a table of its own. In a comparison each algorithm is set beside its usual figures."""
        if self.key == COMPARISON:
            return None
        cells = self._printed(self.experiment.table)
        aliases = self.experiment.printed_as.items()
        return pd.concat([cells, *(cells[cells["algorithm"] == b].assign(algorithm=a) for a, b in aliases)])

    def _rank(self, setting: str, means: pd.DataFrame, printed: bool = False) -> Ranking:
        experiment, subject = self.experiment, self.experiment.subject
        behind = tuple(label for label in experiment.behind if label in means)
        table = claims.ranked(means, subject, behind)
        table["paper_rank"] = [experiment.ranks.get(label, float("nan")) for label in table.index]
        classes = claims.by_class(means, self.suite)
        first_in = {
            name: claims.weakest(claims.ranked(classes[name], subject, list(means))["verdict"])
            for name in experiment.first_in
            if name in classes
        }
        ranks = pd.DataFrame({name: friedman(rows).ranks for name, rows in classes.items()}, table.index)
        return Ranking(setting, table, behind, len(means), ranks, first_in, printed)

    def _parameters(self, means: pd.DataFrame) -> dict[str, pd.DataFrame]:
        tables = {}
        for axis in self.experiment.grid:
            chosen = axis.values[self.experiment.subject]
            behind = sorted({*axis.values.values()} - {chosen, *axis.as_good})
            table = claims.by_value(means, axis.values, chosen, behind)
            tables[axis.name] = table.assign(paper_rank=pd.Series(axis.ranks, dtype=float))
        return tables

    def _in_papers_table(self, ours: pd.DataFrame) -> Ranking | None:
        """Our means are rounded like the printed ones, so that extra digits win nothing."""
        subject, cells = self.experiment.subject, self._printed(self.experiment.competitors)
        cells = cells.assign(mean=cells["mean"].mask(cells["mean"] < SOLVED, 0.0))
        theirs = cells.pivot(index="function", columns="algorithm", values="mean")
        theirs = theirs[theirs.index.isin(ours.index)].dropna()
        if len(theirs) < 2:
            return None
        theirs = theirs[list(self.experiment.ranks)]
        ours = ours.assign(mean=significant(ours["mean"], PRINTED_DIGITS)).loc[theirs.index]
        ranking = self._rank("", theirs.assign(**{subject: ours["mean"]}), printed=True)
        own = claims.ranked(theirs, subject, ranking.claimed_behind)
        ranking.table[["paper_counts", "paper_verdict"]] = own[["counts", "verdict"]]
        if self.name == "eda-r1m-pr":  # Its paper counts by Cohen's d, and the others by the means.
            columns = {label: rows.set_index("function") for label, rows in cells.groupby("algorithm")}
            for name, column in {"counts": ours, "paper_counts": columns[subject].loc[theirs.index]}.items():
                for label in theirs.columns.drop(subject):
                    counts = claims.effect_counts(column, columns[label])
                    ranking.table.loc[label, name] = claims.counts_text(counts)
        return ranking

    def _findings(self, runs: pd.DataFrame) -> pd.DataFrame:
        if "seed" not in runs:
            runs = runs.assign(seed=runs.groupby(["algorithm", "function"]).cumcount())
        runs = runs.assign(error=runs["error"].fillna(float("inf")).mask(runs["error"] < SOLVED, 0.0))
        errors = {
            label: own.set_index(["function", "seed"])["error"] for label, own in runs.groupby("algorithm")
        }
        subject, rows = self.experiment.subject, []
        for label, printed in self.experiment.counts.items():
            if label in errors:
                counts = claims.signed_rank_counts(errors[subject], errors[label])
                verdict = claims.more_wins(*counts[:2]) if printed[0] > printed[1] else ""
                texts = claims.counts_text(counts), claims.counts_text(printed)
                rows.append((f"wins/losses/ties against {label}", *texts, verdict))
        for function, *pair in self.experiment.duels:
            if all(label in errors and str(function) in errors[label].index for label in pair):
                ahead, behind = (errors[label].loc[str(function)] for label in pair)
                verdict, p = claims.paired(ahead, behind)
                ours = f"{ahead.mean():.3g} against {behind.mean():.3g}, p = {p:.2g}"
                rows.append((f"{pair[0]} beats {pair[1]} on F{function}", ours, "", verdict))
        return pd.DataFrame(rows, columns=["claim", "ours", "paper", "verdict"])

"""What a table of runs says about one of the papers' experiments. No JAX."""

from dataclasses import dataclass

import pandas as pd

from jaxeda.analysis import claims
from jaxeda.analysis.agreement import agreement
from jaxeda.analysis.precision import PRINTED_DIGITS, significant
from jaxeda.analysis.statistics import friedman
from jaxeda.errors import InputError
from jaxeda.experiments.reproduce.experiment import COMPARISON, Experiment, Parameter
from jaxeda.protocols import SOLVED
from jaxeda.results.published import printed_table


def runs_of(experiment: Experiment, runs: pd.DataFrame) -> pd.DataFrame:
    """The rows of a runs table that belong to an experiment."""
    runs = runs[(runs["suite"] == experiment.suite) & (runs["dim"] == experiment.dim)]
    runs = runs.assign(setting=runs["setting"].fillna(""), function=runs["function"].astype(str))
    runs = runs[runs["setting"].isin(experiment.settings or ("",))]
    return runs[runs["algorithm"].isin(experiment.labels)]


@dataclass(frozen=True, eq=False)
class Ranking:
    """The subject against the others in one setting of a suite: our runs of them, or their printed columns.

    `table` has a row a label and the columns of `claims.ranked`, with the printed `paper_rank`. Beside
    printed columns it also has `paper_counts` and `paper_verdict`, which the paper's own column earns by
    the same rules. `classes` has the mean ranks in each class of function.
    """

    setting: str
    table: pd.DataFrame
    functions: int
    classes: pd.DataFrame
    first_in: dict[str, str]  # The verdict on each class in which the paper puts the subject first.
    printed: bool = False

    @property
    def verdict(self) -> str:
        """On all the claimed leads. It is "" where there is no claim."""
        return claims.weakest(self.table["verdict"])


class Assessment:
    """The verdicts on the rows of a runs table that belong to an experiment. Nothing is run.

    With `partial`, entries other than the subject may have no runs.

    Attributes:
        errors: the `agreement` table.
        rankings: with our subject in the place of the paper's column, and then of our runs alone.
        tests: on single functions: claim, ours, paper and verdict.
        parameters: for each axis of a whole grid, a row a value, with the columns of `claims.by_value` and
            the printed `paper_rank`.
        shortcuts: how the runs fall short of the protocol.
    """

    def __init__(self, experiment: Experiment, runs: pd.DataFrame, partial: bool = False) -> None:
        e = self.experiment = experiment
        runs = runs_of(e, runs)
        present = set(runs["algorithm"])
        missing = [label for label in e.labels if label not in present]
        if missing and (not partial or e.subject in missing):
            raise InputError(f"there are no runs of {', '.join(missing)} on {e.suite} at D = {e.dim}")

        self.errors = agreement(runs, self._published())
        means = self.errors.assign(mean=significant(self.errors["mean"].fillna(float("inf"))))
        means = means.pivot(index=["setting", "function"], columns="algorithm", values="mean")
        means = means[[label for label in e.labels if label in present]].dropna()
        rankings = [
            self._rank(str(setting), table.droplevel("setting"))
            for setting, table in means.groupby("setting")
            if min(table.shape) > 1 and not e.pairwise
        ]
        self.rankings = [*filter(None, [self._in_papers_table()]), *rankings]
        self.tests = self._tests(runs)
        self.parameters = {axis.name: self._along(axis, means) for axis in e.grid if rankings and not missing}
        sizes = {
            "algorithms": (len(present), len(e.entries)),
            "functions": (len(means), len(e.problems)),
            "runs": (self.errors["runs"].min(), e.runs),
        }
        self.shortcuts = [f"{ours} of {full} {what}" for what, (ours, full) in sizes.items() if ours < full]

    def _printed(self, table: str) -> pd.DataFrame:
        e = self.experiment
        return printed_table(e.paper, table, e.suite, e.dim)

    def _published(self) -> pd.DataFrame | None:
        """A study has a table of its own. In a comparison each algorithm is set beside its usual figures."""
        if self.experiment.key == COMPARISON:
            return None
        cells = self._printed(self.experiment.table)
        aliases = self.experiment.printed_as.items()
        return pd.concat([cells, *(cells[cells["algorithm"] == b].assign(algorithm=a) for a, b in aliases)])

    def _rank(self, setting: str, means: pd.DataFrame, printed: bool = False) -> Ranking:
        experiment, subject = self.experiment, self.experiment.subject
        table = claims.ranked(means, subject, experiment.behind)
        table["paper_rank"] = [experiment.ranks.get(label, float("nan")) for label in table.index]
        classes = claims.by_class(means, experiment.suite)
        first_in = {
            name: claims.weakest(claims.ranked(classes[name], subject, list(means))["verdict"])
            for name in experiment.first_in
            if name in classes
        }
        ranks = pd.DataFrame({name: friedman(rows).ranks for name, rows in classes.items()}, table.index)
        return Ranking(setting, table, len(means), ranks, first_in, printed)

    def _along(self, axis: Parameter, means: pd.DataFrame) -> pd.DataFrame:
        chosen = axis.values[self.experiment.subject]
        behind = sorted({*axis.values.values()} - {chosen, *axis.as_good})
        table = claims.by_value(means, axis.values, chosen, behind)
        return table.assign(paper_rank=pd.Series(axis.ranks, dtype=float))

    def _in_papers_table(self) -> Ranking | None:
        """Our means are rounded like the printed ones, so that extra digits win nothing."""
        subject, cells = self.experiment.subject, self._printed(self.experiment.competitors)
        ours = self.errors[self.errors["algorithm"] == subject].set_index("function")
        cells = cells.assign(mean=cells["mean"].mask(cells["mean"] < SOLVED, 0.0))
        theirs = cells.pivot(index="function", columns="algorithm", values="mean")
        theirs = theirs[theirs.index.isin(ours.index)].dropna()
        if len(theirs) < 2:
            return None
        theirs = theirs[list(self.experiment.ranks)]
        ours = ours.assign(mean=significant(ours["mean"], PRINTED_DIGITS)).loc[theirs.index]
        ranking = self._rank("", theirs.assign(**{subject: ours["mean"]}), printed=True)
        own = claims.ranked(theirs, subject, self.experiment.behind)
        ranking.table[["paper_counts", "paper_verdict"]] = own[["counts", "verdict"]]
        if (
            self.experiment.name == "eda-r1m-pr"
        ):  # Its paper counts by Cohen's d, and the others by the means.
            columns = {label: rows.set_index("function") for label, rows in cells.groupby("algorithm")}
            for name, column in {"counts": ours, "paper_counts": columns[subject].loc[theirs.index]}.items():
                for label in theirs.columns.drop(subject):
                    counts = claims.effect_counts(column, columns[label])
                    ranking.table.loc[label, name] = claims.counts_text(counts)
        return ranking

    def _tests(self, runs: pd.DataFrame) -> pd.DataFrame:
        runs = runs.assign(error=runs["error"].fillna(float("inf")).mask(runs["error"] < SOLVED, 0.0))
        errors = {
            label: own.set_index(["function", "seed"])["error"] for label, own in runs.groupby("algorithm")
        }
        e, rows = self.experiment, []
        for label in e.labels[1:]:
            if e.counts and label in errors:
                counts = claims.signed_rank_counts(errors[e.subject], errors[label])
                printed = e.counts.get(label, ())
                verdict = claims.more_wins(*counts[:2]) if printed and printed[0] > printed[1] else ""
                texts = claims.counts_text(counts), claims.counts_text(printed)
                rows.append((f"wins/losses/ties against {label}", *texts, verdict))
        for function, *pair in e.pairwise:
            if all(label in errors and str(function) in errors[label].index for label in pair):
                ahead, behind = (errors[label].loc[str(function)] for label in pair)
                verdict, p = claims.paired(ahead, behind)
                ours = f"{ahead.mean():.3g} against {behind.mean():.3g}, p = {p:.2g}"
                rows.append((f"{pair[0]} beats {pair[1]} on F{function}", ours, "", verdict))
        return pd.DataFrame(rows, columns=["claim", "ours", "paper", "verdict"])

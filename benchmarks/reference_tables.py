"""Writes the tables of docs/reproduction.md from the kept runs, without running anything.

    python benchmarks/reference_tables.py [FOLDER]

A folder from `reference_runs.py` is first merged into the kept runs, with its figures and timings.
"""

import re
import shutil
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from jaxeda.analysis import claims
from jaxeda.experiments.reproduce.assessment import FUNCTIONS, Assessment, Reproduction
from jaxeda.experiments.reproduce.measures import WATCHES
from jaxeda.experiments.reproduce.papers import COMPARISON, EXPERIMENTS, Experiment
from jaxeda.experiments.reproduce.tables import claim_tables, rankings
from jaxeda.results.folder import read_folder

DOCS = Path(__file__).parent.parent / "docs"
SHIPPED, PAGE, FIGURES = DOCS / "reference-runs.csv.gz", DOCS / "reproduction.md", DOCS / "reproduction"
RUNS_ROW = 99  # It sorts after every function.
COLUMN = ["algorithm", "suite", "dim"]
TITLES = {
    "eda-r1m-pr": "EDA-R1M-PR",
    "acseda": "ACSEDA",
    "mls-eda": "MLS-EDA",
    "e3-eda": "E3-EDA",
    "ide-eda": "IDE-EDA",
}
MAX_ROWS = 12
# The share of a table's errors that may be worse than printed.
ALLOWED = {"eda-r1m-pr": 1 / 30, "acseda": 1 / 30, "mls-eda": 0.1, "e3-eda": 0.1, "ide-eda": 0.1}
SKETCH, TIMES = "Sketches or settings: no result", "Times in MATLAB on the authors' machine"
DAMAGED = "Our copy is damaged or lacks them"
CURVES = "No numbers to compare. `jaxeda report` draws ours"
OUT_OF_REACH = {
    "eda-r1m-pr": {"Fig. 1": SKETCH},
    "acseda": {
        "Tables 2 to 4, tests on each function": "They need the competitors' single runs",
        "Table 5, errors": DAMAGED,
        "Table 1, Figs. 1 to 3": SKETCH,
    },
    "mls-eda": {
        "Tables 14, 17, 21": DAMAGED,
        "Figs. 7, 8": "They average ranks over three dimensions, one of them from Table 17 or 21",
        "Figs. 9, 10": CURVES,
        "Tables 8, 12, 18, 22": TIMES,
        "Tables 3, 5, 9, Figs. 1 to 6": SKETCH,
    },
    "e3-eda": {
        "Tables 17 to 20, Appendix C at D = 10": DAMAGED,
        "Tables 15, 24, Appendices D, E": TIMES,
        "Tables 7, 16, Figs. 1 to 5": SKETCH,
    },
    "ide-eda": {
        "Tables 3, 4, Figs. 4, 5: four of six competitors": "We have neither their code nor their errors",
        "Tables 7, 8, Fig. 8": "We have none of these competitors, nor their errors",
        "Tables S1 to S4": "Our copy lacks the supplement",
        "Fig. 6": CURVES,
        "Tables 1, 5, Figs. 1, 2": SKETCH,
    },
}


def kept_runs() -> pd.DataFrame:
    return pd.read_csv(SHIPPED, dtype={"setting": str, "function": str}).fillna({"setting": ""})


def merged(kept: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """New runs of a label on a suite and dimension go on from the kept ones if they start after seed 0.

    From seed 0 they may be of changed code, so they replace the kept ones together, once they are as many.
    """
    new = new[list(kept)]
    sizes = [runs.groupby([*COLUMN, "setting", "function"]).size() for runs in (kept, new)]
    enough = sizes[1].sub(sizes[0], fill_value=0).ge(0).groupby(COLUMN).all()
    going_on = new.groupby(COLUMN)["seed"].min().gt(0).reindex(enough.index, fill_value=False)

    def among(columns: pd.Series, runs: pd.DataFrame) -> pd.Series:
        return columns[pd.MultiIndex.from_frame(runs[COLUMN])].set_axis(runs.index)

    runs = pd.concat([kept[~among(enough & ~going_on, kept)], new[among(enough | going_on, new)]])
    order = [*COLUMN, "setting", "function", "seed"]
    runs = runs.drop_duplicates(order, keep="last")
    return runs.sort_values(order, key=lambda column: column.astype(str).str.zfill(3))


def markdown(table: pd.DataFrame) -> str:
    rows = [list(table), ["--"] * table.shape[1], *table.to_numpy()]
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)


class Result:
    """An experiment, judged by the labels that have runs on all its functions."""

    def __init__(self, experiment: Experiment, runs: pd.DataFrame) -> None:
        e = self.experiment = experiment
        r = self.reproduction = Reproduction(e.name, e.dim, e.suite, key=e.key)
        runs = r.own(runs)
        if e.functions:
            runs = runs[runs["function"].astype(int).isin(e.functions)]
        cells = runs.groupby(["algorithm", "setting", "function"]).size().groupby("algorithm")
        problems = len(e.functions or ()) or FUNCTIONS[e.suite] * max(len(r.settings), 1)
        seeds = cells.min()[cells.size() == problems].clip(upper=e.runs)
        if e.key != COMPARISON:  # Variants are ranked on equal terms.
            seeds[:] = seeds.min() if len(seeds) else 0
        most = seeds.clip(lower=e.runs) if e.key == COMPARISON else seeds
        runs = runs[runs["seed"] < runs["algorithm"].map(most).fillna(0)]
        self.seeds = seeds
        # A printed table can judge the subject alone. Anything else needs the runs of every entry.
        ready = len(seeds) == len(e.entries) or (e.subject in seeds and e.key == COMPARISON and bool(e.table))
        self.assessment: Assessment | None = r.assess(runs, partial=True) if ready else None

    @property
    def place(self) -> str:
        e = self.experiment
        what = {COMPARISON: "" if e.name == e.paper else f"`{e.name}`, "}.get(e.key, f"`{e.key}`, ")
        return f"{what}CEC {e.suite[3:]}, D = {e.dim}"

    @property
    def command(self) -> str:
        e = self.experiment
        flags = [f"jaxeda reproduce {e.name} --dim {e.dim}"]
        flags += [f"--suite {e.suite}"] * (e.suite != next(x.suite for x in EXPERIMENTS if x.name == e.name))
        flags += [f"--experiment {e.key}"] * (e.key != COMPARISON)
        seeds = self.seeds[e.subject]
        return " ".join(flags + [f"--seeds {seeds}"] * bool(seeds < e.runs))

    def basis(self, labels: list[str]) -> str:
        """How the runs of these labels fall short."""
        e, present = self.experiment, [label for label in labels if label in self.seeds]
        fewest = self.seeds[present].min()
        notes = [f"as few as {fewest} of {e.runs} runs"] * bool(fewest < e.runs)
        notes += [f"{len(present)} of {len(labels)} algorithms run"] * (len(present) < len(labels))
        return "".join(f"; {note}" for note in notes)

    def rows(self) -> Iterator[tuple[str, str, str, str]]:
        """For the overview: where in the paper, what, the verdict and why."""
        e, found = self.experiment, self.assessment
        assert found is not None
        labels = [entry.label for entry in e.entries]
        if e.errors_in:
            # A study is judged by all its variants, or by those that stand in for its printed columns.
            judged = [e.subject] if e.key == COMPARISON else list(e.printed_as) or labels
            cells = found.figures[found.figures["algorithm"].isin(judged) & (found.figures["verdict"] != "")]
            worse = cells[cells["verdict"] == "worse"]
            verdict = claims.judged(
                len(worse) <= ALLOWED[e.paper] * len(cells) + 1e-9, cells["runs"].min() >= e.runs
            )
            why = f"Not worse on {len(cells) - len(worse)} of {len(cells)}"
            why += f" (worse on F{', F'.join(worse['function'])})" if len(judged) == 1 and len(worse) else ""
            better = (cells["verdict"] == "better").sum()
            why += f"; better on {better}" * bool(better)
            yield e.errors_in, f"errors, {self.place}", verdict, why + self.basis(judged)
        for ranking in rankings(found)[:1]:
            if ranking.verdict:
                words = ranking.table["verdict"]
                why = f"Leads: {incumbent(words)}"
                failed = list(words.index[words == claims.NOT_REPRODUCED])
                why += f" ({', '.join(failed)})" if 0 < len(failed) < 4 else ""
                why += "".join(f"; first on {name}: {word}" for name, word in ranking.first_in.items())
                whole = len(e.functions or ()) or FUNCTIONS[e.suite]
                why += f"; {ranking.functions} legible functions" * (ranking.functions < whole)
                why += self.basis([e.subject] if ranking.printed else labels)
                weakest = claims.weakest([ranking.verdict, *ranking.first_in.values()])
                yield e.claims_in, f"ranks, {self.place}", weakest, why
        for name, table in found.parameters.items():
            words = table["verdict"]
            why = f"Leads of {words.index[0]}: {incumbent(words)}; best is {table['rank'].idxmin()}"
            yield e.claims_in, f"best `{name}`, {self.place}", claims.weakest(words), why + self.basis(labels)
        if verdict := claims.weakest(found.findings["verdict"]):
            rows = found.findings[found.findings["verdict"] != ""]
            counts = (
                f"{claim.split()[-1]} {ours} (printed {paper})" for claim, ours, paper, _ in rows.to_numpy()
            )
            why = (
                f"Wins/losses/ties: {', '.join(counts)}"
                if e.counts
                else f"Leads: {incumbent(rows['verdict'])}"
            )
            yield e.claims_in, f"single functions, {self.place}", verdict, why + self.basis(labels)


def incumbent(verdicts: pd.Series) -> str:
    counts = Counter(verdicts)
    return ", ".join(f"{counts[word]} {word}" for word in claims.VERDICTS if counts[word])


def watched(paper: str) -> Iterator[tuple[str, str, str, pd.DataFrame | None]]:
    for watch in WATCHES:
        if watch.name == paper:
            path = FIGURES / f"{watch.name}-{watch.key}.csv"
            table = pd.read_csv(path, dtype=str).fillna("") if path.exists() else None
            yield watch.source, watch.key, path.with_suffix(".png").name, table


def timings() -> pd.DataFrame:
    paths = sorted(FIGURES.glob("ide-eda-complexity-*.csv"))
    tables = [pd.read_csv(path).assign(D=int(path.stem.split("-")[-1])) for path in paths]
    return pd.concat(tables) if tables else pd.DataFrame()


def overview(results: list[Result]) -> str:
    rows = []
    for paper, title in TITLES.items():
        own = [result for result in results if result.experiment.paper == paper]
        found = [row for result in own if result.assessment for row in result.rows()]
        for source, key, _, table in watched(paper):
            if table is None:
                found.append((source, f"`{key}`", "not run", ""))
            else:
                found.append(
                    (source, f"`{key}`", claims.weakest(table["verdict"]), incumbent(table["verdict"]))
                )
        if paper == "ide-eda":
            found.append(("Table 6, Fig. 7", "`complexity`", *_complexity_verdict()))
        waiting: dict[tuple[str, str], list[Experiment]] = {}
        for result in own:
            e, said = result.experiment, result.assessment and list(result.rows())
            if not said and (e.errors_in or e.claims_in):
                key = e.key.rstrip("-.012345") if e.name == paper else e.name
                waiting.setdefault((key, e.suite), []).append(e)
        for (key, suite), group in waiting.items():
            sources = dict.fromkeys(filter(None, (s for e in group for s in (e.errors_in, e.claims_in))))
            dims = ", ".join(map(str, dict.fromkeys(e.dim for e in group)))
            found.append(("; ".join(sources), f"`{key}`, CEC {suite[3:]}, D = {dims}", "not run", ""))
        found += [(source, "", "out of reach", why) for source, why in OUT_OF_REACH[paper].items()]
        shown = {claims.CONFIRMED: "reproduced", claims.NOT_REPRODUCED: "**not reproduced**"}
        rows += [(title, source, what, shown.get(word, word), why) for source, what, word, why in found]
    return markdown(pd.DataFrame(rows, columns=["Paper", "Table or figure", "What", "Verdict", "Why"]))


def _complexity_verdict() -> tuple[str, str]:
    if (times := timings()).empty:
        return "not run", ""
    cost = times.pivot(index="D", columns="algorithm", values="complexity")
    dearer = cost["ide-eda"] > cost["lshade-rsp"]
    dims = ", ".join(map(str, dearer.index))
    why = (
        f"IDE-EDA costs more than LSHADE-RSP in {dearer.sum()} of {len(dearer)} timings; timed at D = {dims}"
    )
    return claims.judged(dearer.all(), False), why


def beside_paper(results: list[Result]) -> pd.DataFrame:
    """A column for each comparison: our mean, the paper's in brackets, and the verdict unless it agrees."""
    columns = {}
    for result in results:
        e = result.experiment
        if result.assessment and e.errors_in and (e.key == COMPARISON or e.printed_as):
            for label in result.seeds.index if e.printed_as else [e.subject]:
                own = result.assessment.figures.query("algorithm == @label")
                cells = {int(row.function): _cell(row) for row in own.itertuples()}
                counts = dict.fromkeys(map(str, own["runs"].agg(["min", "max"])))
                name = f"{label}, " * (label != e.paper) + f"CEC {e.suite[3:]}, D = {e.dim}"
                columns[name] = cells | {RUNS_ROW: " to ".join(counts)}
    table = pd.DataFrame(columns, dtype=object).sort_index().fillna("").rename({RUNS_ROW: "runs"})
    return table.rename_axis("F").reset_index()


def _cell(row: pd.Series) -> str:
    paper = f" ({row.paper_mean:g})" if pd.notna(row.paper_mean) else ""
    verdict = {"worse": " **worse**", "better": " better"}.get(row.verdict, "")
    return f"{float(format(row.mean, '.3g')):g}{paper}{verdict}"


def shortened(table: pd.DataFrame) -> str:
    """Of a long table of ranks, the subject and the best others."""
    if len(table) <= MAX_ROWS:
        return markdown(table)
    best = table.iloc[1:].sort_values("rank", key=pd.to_numeric, kind="stable").head(MAX_ROWS - 1)
    shown = markdown(pd.concat([table.head(1), best]))
    return f"{shown}\nAfter the first row, these are the best {len(best)} of {len(table) - 1}.\n"


def section(paper: str, results: list[Result]) -> str:
    own = [result for result in results if result.experiment.paper == paper and result.assessment]
    errors = beside_paper(own)
    parts = [f"### {TITLES[paper]}: mean errors\n\n{markdown(errors)}"] if len(errors) else []
    for result in own:
        assert result.assessment is not None
        if tables := list(claim_tables(result.reproduction, result.assessment)):
            basis = result.basis([entry.label for entry in result.experiment.entries])
            parts.append(f"### {TITLES[paper]}: {result.place}\n\n`{result.command}`{basis}.\n")
            parts += [f"{title}:\n\n{shortened(table)}" for title, table in tables]
    for source, key, picture, table in watched(paper):
        if table is not None:
            command = f"`jaxeda reproduce {paper} --dim 30 --experiment {key}`"
            parts.append(f"### {TITLES[paper]}: {source}\n\n{command}. Curves are medians over seeds.\n")
            parts += [
                f"![Our {source}](reproduction/{picture})\n",
                markdown(table.loc[:, table.ne("").any()]),
            ]
    if paper == "ide-eda" and len(times := timings()):
        command = "`jaxeda reproduce ide-eda --dim D --experiment complexity`"
        parts.append(f"### IDE-EDA: complexity\n\n{command}. The complexity is (T2 - T1) / T0.\n")
        parts.append(markdown(times[["D", *times.columns[:-1]]]))
    return "\n".join(parts)


def page(text: str, runs: pd.DataFrame) -> str:
    """The page with everything between its markers written anew."""
    results = [Result(experiment, runs) for experiment in EXPERIMENTS]
    blocks = {"overview": overview(results)} | {paper: section(paper, results) for paper in TITLES}
    marked = re.compile(r"(<!-- begin ([\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)
    return marked.sub(lambda match: f"{match[1]}\n{blocks[match[2]]}\n{match[3]}", text)


def main() -> None:
    runs = kept_runs()
    for folder in map(Path, sys.argv[1:]):
        runs = merged(runs, read_folder(folder))
        runs.to_csv(SHIPPED, index=False, lineterminator="\n", compression={"method": "gzip", "mtime": 0})
        FIGURES.mkdir(exist_ok=True)
        for path in folder.glob("*-*.*"):
            if path.suffix in (".png", ".csv"):
                shutil.copy(path, FIGURES)
    PAGE.write_text(page(PAGE.read_text("utf-8"), runs), "utf-8")


if __name__ == "__main__":
    main()

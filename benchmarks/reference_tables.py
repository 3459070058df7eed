"""Writes the tables of the manual's reproduction pages from the kept runs, without running anything.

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
from jaxeda.experiments.reproduce.assessment import Assessment, runs_of
from jaxeda.experiments.reproduce.experiment import COMPARISON, Complexity, Curves, Experiment
from jaxeda.experiments.reproduce.papers import EXPERIMENTS, experiments_of
from jaxeda.experiments.reproduce.tables import claim_tables
from jaxeda.experiments.study.study import Entry
from jaxeda.results.folder import read_folder

DOCS = Path(__file__).parent.parent / "docs"
SHIPPED, OVERVIEW, PAGES = DOCS / "reference-runs.csv.gz", DOCS / "reproduction.md", DOCS / "reproduction"
RUNS_ROW = 99  # It sorts after every function.
COLUMN = ["algorithm", "suite", "dim"]
TITLES = {
    "eda-r1m-pr": "EDA-R1M-PR",
    "acseda": "ACSEDA",
    "mls-eda": "MLS-EDA",
    "e3-eda": "E3-EDA",
    "e3-eda-printed": "E3-EDA with eq. 16 as printed",
    "ide-eda": "IDE-EDA",
}
FROM_RUNS = [e for e in EXPERIMENTS if not isinstance(e, Curves | Complexity)]
REPRODUCED, NOT_RUN, UNREACHABLE = "reproduced", "not run", "out of reach"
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


def first_seed(entry: Entry) -> int:
    """E3-EDA's default was fitted to its paper's tables, so it is judged on seeds that nothing else uses."""
    return 1000 if entry.name == "e3-eda" and entry.options.get("stagnation") != "printed" else 0


def page_of(experiment: Experiment) -> str:
    return experiment.paper + "-printed" * experiment.key.startswith("printed")


def command(e: Experiment, seeds: int) -> str:
    """What makes the subject's runs, for this many seeds."""
    first, flags = first_seed(e.entries[0]), [f"jaxeda reproduce {e.name} --dim {e.dim}"]
    flags += [f"--suite {e.suite}"] * (e.suite != experiments_of(e.name)[0].suite)
    flags += [f"--experiment {e.key}"] * (e.key != COMPARISON)
    flags += [f"--seeds {first}-{first + seeds - 1}"] if first else [f"--seeds {seeds}"] * (seeds < e.runs)
    return " ".join(flags)


def kept_runs() -> pd.DataFrame:
    return pd.read_csv(SHIPPED, dtype={"setting": str, "function": str}).fillna({"setting": ""})


def merged(kept: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """New runs of a label on a suite and dimension go on from the kept ones if they start at a later seed.

    Otherwise they may be of changed code, so they replace the kept ones together, once they are as many.
    """
    new = new[list(kept)]
    sizes = [runs.groupby([*COLUMN, "setting", "function"]).size() for runs in (kept, new)]
    enough = sizes[1].sub(sizes[0], fill_value=0).ge(0).groupby(COLUMN).all()
    starts = [runs.groupby(COLUMN)["seed"].min().reindex(enough.index) for runs in (kept, new)]
    going_on = starts[1] > starts[0]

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
        runs = runs_of(e, runs)
        runs = runs[runs["function"].isin([function for _, function in e.problems])]
        cells = runs.groupby(["algorithm", "setting", "function"])["seed"]
        sizes = cells.size().groupby("algorithm")
        seeds = sizes.min()[sizes.size() == len(e.problems)].clip(upper=e.runs)
        if e.key != COMPARISON:  # Variants are ranked on equal terms.
            seeds[:] = seeds.min() if len(seeds) else 0
        limits = seeds.clip(lower=e.runs) if e.key == COMPARISON else seeds
        runs = runs[cells.rank() <= runs["algorithm"].map(limits).fillna(0)]
        self.seeds = seeds
        # A printed table can judge the subject alone. Anything else needs the runs of every entry.
        ready = len(seeds) == len(e.entries) or (e.subject in seeds and e.key == COMPARISON and bool(e.table))
        self.assessment = Assessment(e, runs, partial=True) if ready else None

    @property
    def place(self) -> str:
        e = self.experiment
        what = {COMPARISON: "" if e.name == e.paper else f"`{e.name}`, "}.get(e.key, f"`{e.key}`, ")
        return f"{what}CEC {e.suite[3:]}, D = {e.dim}"

    def basis(self, labels: list[str]) -> str:
        """How the runs of these labels fall short."""
        e, present = self.experiment, [label for label in labels if label in self.seeds]
        fewest = self.seeds[present].min()
        notes = [f"as few as {fewest} of {e.runs} runs"] * bool(fewest < e.runs)
        notes += [f"{len(present)} of {len(labels)} algorithms run"] * (len(present) < len(labels))
        return "".join(f"; {note}" for note in notes)

    def judged_errors(self) -> tuple[list[str], pd.DataFrame]:
        """A study is judged by all its variants, or by those that stand in for its printed columns."""
        e, errors = self.experiment, self.assessment.errors
        labels = [e.subject] if e.key == COMPARISON else list(e.printed_as) or e.labels
        return labels, errors[errors["algorithm"].isin(labels) & (errors["verdict"] != "")]

    def rows(self) -> Iterator[tuple[str, str, str, str]]:
        """Where in the paper, what, the verdict and why."""
        e, found, labels = self.experiment, self.assessment, self.experiment.labels
        if e.errors_in:
            judged, cells = self.judged_errors()
            worse = cells[cells["verdict"] == "worse"]
            verdict = claims.judged(
                len(worse) <= ALLOWED[e.paper] * len(cells) + 1e-9, cells["runs"].min() >= e.runs
            )
            why = f"Not worse on {len(cells) - len(worse)} of {len(cells)}"
            why += f" (worse on F{', F'.join(worse['function'])})" if len(judged) == 1 and len(worse) else ""
            better = (cells["verdict"] == "better").sum()
            why += f"; better on {better}" * bool(better)
            yield e.errors_in, f"errors, {self.place}", verdict, why + self.basis(judged)
        for ranking in found.rankings[:1]:
            if ranking.verdict:
                words = ranking.table["verdict"]
                why = f"Leads: {tally(words)}"
                failed = list(words.index[words == claims.NOT_REPRODUCED])
                why += f" ({', '.join(failed)})" if 0 < len(failed) < 4 else ""
                why += "".join(f"; first on {name}: {word}" for name, word in ranking.first_in.items())
                why += f"; {ranking.functions} legible functions" * (ranking.functions < len(e.problems))
                why += self.basis([e.subject] if ranking.printed else labels)
                weakest = claims.weakest([ranking.verdict, *ranking.first_in.values()])
                yield e.claims_in, f"ranks, {self.place}", weakest, why
        for name, table in found.parameters.items():
            words = table["verdict"]
            why = f"Leads of {words.index[0]}: {tally(words)}; best is {table['rank'].idxmin()}"
            yield e.claims_in, f"best `{name}`, {self.place}", claims.weakest(words), why + self.basis(labels)
        if verdict := claims.weakest(found.tests["verdict"]):
            rows = found.tests[found.tests["verdict"] != ""]
            counts = (
                f"{claim.split()[-1]} {ours} (printed {paper})" for claim, ours, paper, _ in rows.to_numpy()
            )
            why = f"Wins/losses/ties: {', '.join(counts)}" if e.counts else f"Leads: {tally(rows['verdict'])}"
            yield e.claims_in, f"single functions, {self.place}", verdict, why + self.basis(labels)


def tally(verdicts: pd.Series) -> str:
    counts = Counter(verdicts)
    return ", ".join(f"{counts[word]} {word}" for word in claims.VERDICTS if counts[word])


def curves_of(page: str) -> Iterator[tuple[Curves, pd.DataFrame | None]]:
    for e in EXPERIMENTS:
        if isinstance(e, Curves) and e.name == page:
            path = PAGES / f"{e.name}-{e.key}.csv"
            yield e, pd.read_csv(path, dtype=str).fillna("") if path.exists() else None


def timings() -> pd.DataFrame:
    paths = sorted(PAGES.glob("ide-eda-complexity-*.csv"))
    tables = [pd.read_csv(path).assign(D=int(path.stem.split("-")[-1])) for path in paths]
    return pd.concat(tables) if tables else pd.DataFrame()


def verdicts(page: str, results: list[Result]) -> pd.DataFrame:
    """A row for each table and figure of the paper."""
    rows, waiting = [], {}
    for result in results:
        e, said = result.experiment, list(result.rows()) if result.assessment else []
        rows += said
        if not said and (e.errors_in or e.claims_in):
            key = e.key.rstrip("-.012345") if e.name == e.paper else e.name
            waiting.setdefault((key, e.suite), []).append(e)
    for e, table in curves_of(page):
        said = (NOT_RUN, "") if table is None else (claims.weakest(table["verdict"]), tally(table["verdict"]))
        rows.append((e.claims_in, f"`{e.key}`", *said))
    if page == "ide-eda":
        rows.append(("Table 6, Fig. 7", "`complexity`", *_complexity_verdict()))
    for (key, suite), group in waiting.items():
        sources = dict.fromkeys(filter(None, (s for e in group for s in (e.errors_in, e.claims_in))))
        dims = ", ".join(map(str, dict.fromkeys(e.dim for e in group)))
        rows.append(("; ".join(sources), f"`{key}`, CEC {suite[3:]}, D = {dims}", NOT_RUN, ""))
    rows += [(source, "", UNREACHABLE, why) for source, why in OUT_OF_REACH.get(page, {}).items()]
    table = pd.DataFrame(rows, columns=["Table or figure", "What", "Verdict", "Why"])
    return table.replace({"Verdict": {claims.CONFIRMED: REPRODUCED}})


def summary(judged: dict[str, pd.DataFrame]) -> str:
    words = [REPRODUCED, claims.CONSISTENT, claims.NOT_REPRODUCED, NOT_RUN, UNREACHABLE]
    rows = [
        [f"[{TITLES[page]}](reproduction/{page}.md)", *((table["Verdict"] == word).sum() for word in words)]
        for page, table in judged.items()
    ]
    return markdown(pd.DataFrame(rows, columns=["Paper", *words]))


def main_comparisons(results: list[Result]) -> str:
    """For each paper's own algorithm, on how many functions it is not worse than printed."""
    rows: dict[tuple[str, str], dict[int, str]] = {}
    for result in results:
        e = result.experiment
        if result.assessment and e.table and e.name == e.paper and e.key in (COMPARISON, "printed"):
            _, cells = result.judged_errors()
            runs = cells["runs"].min()
            cell = f"{(cells['verdict'] != 'worse').sum()} of {len(cells)}"
            cell += f" ({runs} runs)" * bool(runs < e.runs)
            rows.setdefault((TITLES[page_of(e)], f"CEC {e.suite[3:]}"), {})[e.dim] = cell
    table = pd.DataFrame(rows).T.sort_index(axis="columns").fillna("").add_prefix("D = ")
    return markdown(table.rename_axis(["Algorithm", "Suite"]).reset_index())


def _complexity_verdict() -> tuple[str, str]:
    if (times := timings()).empty:
        return NOT_RUN, ""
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
                own = result.assessment.errors.query("algorithm == @label")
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


def tables(page: str, results: list[Result]) -> str:
    own = [result for result in results if result.assessment]
    errors = beside_paper(own)
    parts = [f"### Mean errors\n\n{markdown(errors)}"] if len(errors) else []
    for result in own:
        e = result.experiment
        if ranks := [
            f"{title}:\n\n{shortened(table)}" for title, table, _ in claim_tables(result.assessment)
        ]:
            made_by = command(e, int(result.seeds[e.subject]))
            parts += [f"### {result.place}\n\n`{made_by}`{result.basis(e.labels)}.\n", *ranks]
    for e, table in curves_of(page):
        if table is not None:
            parts.append(f"### {e.claims_in}\n\n`{command(e, e.runs)}`. Curves are medians over seeds.\n")
            parts += [
                f"![Our {e.claims_in}]({e.name}-{e.key}.png)\n",
                markdown(table.loc[:, table.ne("").any()]),
            ]
    if page == "ide-eda" and len(times := timings()):
        made_by = "jaxeda reproduce ide-eda --dim D --experiment complexity"
        parts.append(f"### Complexity\n\n`{made_by}`. The complexity is (T2 - T1) / T0.\n")
        parts.append(markdown(times[["D", *times.columns[:-1]]]))
    return "\n".join(parts)


def rewrite(path: Path, **blocks: str) -> None:
    """Writes everything between a page's markers anew."""
    marked = re.compile(r"(<!-- begin (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
    text = marked.sub(lambda match: f"{match[1]}\n{blocks[match[2]]}\n{match[3]}", path.read_text("utf-8"))
    path.write_text(text, "utf-8")


def main() -> None:
    runs = kept_runs()
    for folder in map(Path, sys.argv[1:]):
        runs = merged(runs, read_folder(folder))
        runs.to_csv(SHIPPED, index=False, lineterminator="\n", compression={"method": "gzip", "mtime": 0})
        for path in folder.glob("*-*.*"):
            if path.suffix in (".png", ".csv"):
                shutil.copy(path, PAGES)
    results, judged = [Result(e, runs) for e in FROM_RUNS], {}
    for page in TITLES:
        own = [result for result in results if page_of(result.experiment) == page]
        judged[page] = verdicts(page, own)
        marked = judged[page].replace({"Verdict": {claims.NOT_REPRODUCED: f"**{claims.NOT_REPRODUCED}**"}})
        rewrite(PAGES / f"{page}.md", verdicts=markdown(marked), tables=tables(page, own))
    rewrite(OVERVIEW, summary=summary(judged), errors=main_comparisons(results))


if __name__ == "__main__":
    main()

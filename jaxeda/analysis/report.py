"""The report: one HTML page, with LaTeX, CSV and figures beside it."""

import base64
import io
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxeda.analysis import latex, tables
from jaxeda.analysis.comparison import Comparison, compare
from jaxeda.analysis.statistics import critical_difference
from jaxeda.errors import InputError
from jaxeda.exchange.files import file_errors
from jaxeda.results.csv_text import protect
from jaxeda.results.notes import collected_warnings, listing, warn
from jaxeda.results.table import STUDY, has_curve, tidy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxeda.analysis.style import Styles

PAGE = "index.html"
MAX_ALGORITHMS, MAX_PROBLEMS = 40, 2000
_MARK = b'<meta name="generator" content="jaxeda">'
_OUTPUTS = [PAGE, "report.tex", "tables", "figures"]


def write_report(
    runs: pd.DataFrame,
    out: str | os.PathLike[str],
    reference: str | None = None,
    alpha: float = 0.05,
    *,
    notes: Sequence[str] = (),
) -> Path:
    """Write the report on a table of results into the folder `out`, and return the page's path.

    `notes` are printed at its top. An earlier report in `out` is replaced; other files are left alone.
    """
    import jinja2
    import matplotlib.style

    from jaxeda.analysis.style import RC, styles_for

    out, table = Path(out), tidy(runs)
    labels = list(table["algorithm"].unique())
    if len(labels) > MAX_ALGORITHMS or table.groupby([*STUDY, "function"]).ngroups > MAX_PROBLEMS:
        raise InputError(
            f"A report holds at most {MAX_ALGORITHMS} algorithms and {MAX_PROBLEMS} problems. "
            "Narrow it with --algorithm, --suite or --dim."
        )
    comparisons = compare(table, reference, alpha)
    _prepare(out)
    styles = styles_for(labels)
    written: dict[str, bytes] = {}
    body = [latex.escape(f"Note: {note}") + r"\par" for note in notes]
    overall = tables.overall_table(comparisons)
    if overall:
        written["tables/overall.tex"] = latex.table_latex(overall, "", "overall").encode()
        body += [r"\input{tables/overall.tex}", r"\clearpage"]
    studies: list[dict[str, Any]] = []
    with matplotlib.style.context(["default", RC]):
        for c, (_, rows) in zip(comparisons, table.groupby(STUDY), strict=True):
            name = _slug(c)
            name += f"-{len(studies) + 1}" if any(study["name"] == name for study in studies) else ""
            studies.append(_study(c, rows, name, styles, written, body))
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.tests["best"] = lambda cell: isinstance(cell, tables.Best)
    template = environment.from_string(files(__package__).joinpath("report.html").read_text("utf-8"))
    page = template.render(studies=studies, overall=overall, notes=notes, styles=styles)
    # The page goes first: it marks the folder as a report's, so that an interrupted one can be redone.
    written = {PAGE: page.encode(), "report.tex": latex.document(body).encode(), **written}
    with file_errors("write", out):
        for name, content in written.items():
            (out / name).parent.mkdir(exist_ok=True)
            partial = out / f"{name}.partial"
            partial.write_bytes(content)
            partial.replace(out / name)
    return out / PAGE


def _prepare(out: Path) -> None:
    with file_errors("write", out):
        out.mkdir(parents=True, exist_ok=True)
        is_report = (out / PAGE).is_file() and _MARK in (out / PAGE).read_bytes()[:500]
        in_the_way = [name for name in _OUTPUTS if (out / name).exists()]
    if in_the_way and not is_report:
        raise InputError(f"{out} has {listing(in_the_way)}, but not from a report. Choose another folder.")


def _slug(c: Comparison) -> str:
    text = f"{c.suite[:40]} {c.setting[:20]} {f'd{c.dim}' if c.dim else ''}".lower()
    return "-".join(re.findall("[a-z0-9]+", text)) or "results"


def _study(
    c: Comparison, rows: pd.DataFrame, name: str, styles: "Styles", written: dict[str, bytes], body: list[str]
) -> dict[str, Any]:
    """Add a study's files to `written` and its LaTeX to `body`. Returns what the page shows of it."""
    pictures = []
    with collected_warnings() as notes:
        for key, title, caption, figure in _figures(c, rows, styles):
            path = f"figures/{name}-{key}"
            written |= _rendered(figure, path)
            data = base64.b64encode(written[f"{path}.png"]).decode()
            pictures.append({"key": key, "path": path, "title": title, "caption": caption, "data": data})
    for note in notes:
        warn(f"{c.title}: {note}")
    notes = c.warnings + notes
    body.append(f"\\section*{{{latex.escape(c.title)}}}")
    body += [latex.escape(f"Note: {note}") + r"\par" for note in notes]
    shown = {t.name: t for t in [tables.errors_table(c), *tables.verdict_tables(c), tables.details_table(c)]}
    for key, table in shown.items():
        written[f"tables/{name}-{key}.tex"] = latex.table_latex(table, c.title, f"{name}-{key}").encode()
    for key, frame in _frames(c).items():
        written[f"tables/{name}-{key}.csv"] = _csv(frame)
    body += [f"\\input{{tables/{name}-{key}.tex}}" for key in shown if key != "details"]
    body += [latex.figure_latex(f"{p['path']}.pdf", f"{c.title}: {p['caption']}") for p in pictures]
    body += [r"\clearpage", f"\\input{{tables/{name}-details.tex}}", r"\clearpage"]
    facts = _facts(c, rows)
    return {
        "name": name,
        "title": c.title,
        "facts": facts,
        "notes": notes,
        "tables": shown,
        "figures": pictures,
    }


def _facts(c: Comparison, rows: pd.DataFrame) -> str:
    facts = []
    for values, noun, rest in (
        (pd.Series([len(c.algorithms)]), "algorithm", ""),
        (pd.Series([c.functions["function"].nunique()]), "function", ""),
        (c.functions["runs"].dropna(), "run", " each"),
        (rows["budget"].dropna(), "evaluation", " a run"),
    ):
        if len(values):
            low, high = values.min(), values.max()
            span = f"{low:,.0f}" + (f" to {high:,.0f}" if high > low else "")
            facts.append(f"{span} {noun}{'s' * int(high != 1)}{rest}")
    return ", ".join(facts) + "."


def _frames(c: Comparison) -> dict[str, pd.DataFrame]:
    """Each table's numbers in full."""
    errors = c.functions.pivot(index="function", columns="algorithm", values="mean")
    errors = errors.reindex(index=c.functions["function"].unique(), columns=c.algorithms)
    frames = {"details": c.functions}
    if c.signed_rank is not None:
        frames["pairs"] = c.counts.join(c.signed_rank).reset_index(names="algorithm")
    if c.friedman:
        f = c.friedman
        ranks = f.ranks.to_frame().join(f.against(c.reference, c.alpha)).reset_index(names="algorithm")
        frames["ranks"] = ranks.assign(
            chi_square=f.chi_square,
            friedman_p=f.p,
            iman_davenport=f.iman_davenport,
            iman_davenport_p=f.iman_davenport_p,
            critical_difference=critical_difference(len(ranks), f.functions, c.alpha),
        )
    # A spreadsheet would take a bare sign for the start of a formula.
    words = {"+": "win", "=": "tie", "-": "loss"}
    frames = {key: frame.assign(sign=frame["sign"].map(words)) for key, frame in frames.items()}
    return frames | {"errors": errors.reset_index(names="function", allow_duplicates=True)}


def _csv(frame: pd.DataFrame) -> bytes:
    safe = frame.map(lambda cell: protect(cell) if isinstance(cell, str) else cell)
    # Excel needs the byte-order mark to read UTF-8.
    return safe.rename(columns=protect).to_csv(index=False, lineterminator="\n").encode("utf-8-sig")


def _figures(c: Comparison, rows: pd.DataFrame, styles: "Styles") -> Iterator[tuple[str, str, str, "Figure"]]:
    """The key, title, caption and figure of all that the results allow."""
    from jaxeda.analysis import figures

    if c.friedman:
        difference = critical_difference(len(c.algorithms), c.friedman.functions, c.alpha)
        caption = (
            "Mean Friedman ranks; further left is better. A black bar joins algorithms that are within the "
            f"critical difference (CD) of each other, and so not told apart (Nemenyi, alpha = {c.alpha:g}). "
            "It tests all pairs, so it can miss a gap that Holm's test against one algorithm finds."
        )
        diagram = figures.critical_difference_diagram(c.friedman.ranks, difference, styles)
        yield "critical-difference", "Critical difference", caption, diagram
    runs = rows[rows["error"].notna()]
    curves = runs[has_curve(runs)]
    if lacking := listing(runs.loc[~runs["algorithm"].isin(curves["algorithm"]), "algorithm"].unique()):
        warn(f"{lacking}: only final errors are known, so there are no curves.")
    everyone = curves.groupby("function")["algorithm"].transform("nunique") == curves["algorithm"].nunique()
    if everyone.any():
        caption = (
            "The share of 51 target errors, from 100 down to 1E-08 at five a decade, that has been reached; "
            f"higher is better. The mean over all runs on {curves[everyone]['function'].nunique()} functions."
        )
        yield "targets", "Targets reached", caption, figures.targets(curves[everyone], styles)
    zero = " On a logarithmic axis, an error of 0 lies below the dotted line."
    about_curves = "The median of the best error so far, with a band from the first quartile to the third."
    about_boxes = "Final errors. A box spans the quartiles, with the median marked; whiskers reach up to 1.5 "
    about_boxes += "times its height, and dots are runs beyond them."
    for key, title, caption, draw, data in (
        ("convergence", "Convergence", about_curves, figures.convergence, curves),
        ("boxes", "Box plots", about_boxes, figures.boxes, runs),
    ):
        present = set(data["function"].unique())
        functions = [name for name in c.functions["function"].unique() if name in present]
        for number, start in enumerate(range(0, len(functions), figures.PANELS_A_FIGURE), 1):
            figure = draw(data, functions[start : start + figures.PANELS_A_FIGURE], styles)
            yield (f"{key}-{number}" if start else key), title, caption + zero, figure


def _rendered(figure: "Figure", path: str) -> dict[str, bytes]:
    rendered = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        # Labels may reach past a figure that has no layout engine.
        crop = None if figure.get_layout_engine() else "tight"
        for form, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
            stream = io.BytesIO()
            figure.savefig(stream, format=form, dpi=200, metadata=metadata, bbox_inches=crop)
            figure.set_layout_engine("none")  # Laying out is most of the work, and once is enough.
            rendered[f"{path}.{form}"] = stream.getvalue()
    for warning in caught:
        lacks_glyph = "missing from" in str(warning.message)
        warn("The figures' font lacks some letters of a label." if lacks_glyph else str(warning.message))
    return rendered

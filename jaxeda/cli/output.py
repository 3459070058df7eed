"""Plain output. Users' text is never read as markup, and numbers are never cut to fit a window."""

import math
import sys
import textwrap
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import typer
from rich.cells import cell_len
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

from jaxeda.results.notes import ResultsWarning


def print_table(
    title: str,
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    text: Collection[str | int] = (),
    caption: str = "",
    is_bold: Callable[[object], bool] = lambda _: False,
) -> None:
    """Columns whose name or position is in `text` are aligned left, and the others right."""
    # Plain padding: a table library takes seconds on a large study.
    body = [header, *rows]
    widths = [max(_width(str(cell)) for cell in column) for column in zip(*body, strict=True)]
    body.insert(1, ["-" * width for width in widths])
    left = [name in text or position in text for position, name in enumerate(header)]
    lines = [typer.style(title, bold=True)]
    lines += [textwrap.fill(caption, 110, break_on_hyphens=False), ""] if caption else []
    for row in body:
        cells = []
        for cell, width, is_left in zip(row, widths, left, strict=True):
            padding = " " * (width - _width(str(cell)))
            shown = typer.style(cell, bold=True) if is_bold(cell) else str(cell)
            cells.append(shown + padding if is_left else padding + shown)
        lines.append("  ".join(cells).rstrip())
    typer.echo("\n".join([*lines, ""]))


def _width(text: str) -> int:
    return len(text) if text.isascii() else cell_len(text)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Print a warning about results as it comes, without Python's file name and line of source."""
    usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if category is ResultsWarning:
            typer.echo(f"Warning: {message}", err=True)
        else:
            usual(message, category, *place, **more)

    with warnings.catch_warnings(action="always", category=ResultsWarning):
        warnings.showwarning = show
        yield


def progress_bar() -> Progress:
    """Of runs. It shows only on a terminal."""
    columns = BarColumn(), MofNCompleteColumn(), "runs", TimeElapsedColumn(), TimeRemainingColumn()
    hidden = not sys.stderr.isatty()
    # Older releases of rich print an empty line even for a disabled bar.
    console = Console(stderr=True, quiet=hidden)
    return Progress(
        *columns,
        console=console,
        disable=hidden,
        transient=True,
        refresh_per_second=2,
        speed_estimate_period=600,
    )


def number(value: float) -> str:
    """Three significant digits, as the papers print them."""
    return "-" if math.isnan(value) else f"{value:.2e}"

"""`jaxeda compare`, and the options that it shares with `report` and `export`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxeda.cli.printing import print_table

if TYPE_CHECKING:
    from jaxeda.analysis.tables import Table

Paths = Annotated[
    list[Path],
    typer.Argument(help="Results folders, competition files or folders of them, CSV, .csv.gz or xlsx."),
]
Algorithms = Annotated[
    list[str] | None, typer.Option("--algorithm", help="Keep only this label. Repeat for more, in order.")
]
Suites = Annotated[
    list[str] | None, typer.Option("--suite", help="Keep only this suite. Files that name none get it.")
]
Dims = Annotated[
    list[int] | None,
    typer.Option("--dim", min=1, help="Keep only this dimension. Files that name none get it."),
]
Published = Annotated[
    list[str] | None, typer.Option("--published", help="Add this algorithm's published figures, or 'all'.")
]
Reference = Annotated[
    str | None, typer.Option(help="The algorithm that the others are tested against. Default: the first.")
]
Alpha = Annotated[float, typer.Option(help="The level of significance.")]


@contextmanager
def printed_warnings() -> Iterator[None]:
    """Print the block's caveats after its output, where they are seen."""
    from jaxeda.results.notes import collected_warnings

    with collected_warnings() as messages:
        yield
    for message in messages:
        typer.echo(f"Warning: {message}", err=True)


def compare(
    paths: Paths,
    algorithm: Algorithms = None,
    suite: Suites = None,
    dim: Dims = None,
    published: Published = None,
    reference: Reference = None,
    alpha: Alpha = 0.05,
) -> None:
    """Print summaries and statistical tests of results, ours or other people's."""
    from jaxeda import analysis
    from jaxeda.analysis import tables

    with printed_warnings():
        runs = analysis.read_results(
            *paths, algorithms=algorithm or (), suites=suite or (), dims=dim or (), published=published or ()
        )
        comparisons = analysis.compare(runs, reference, alpha)
        for comparison in comparisons:
            for table in [tables.details_table(comparison), *tables.verdict_tables(comparison)]:
                _print(f"{comparison.title}: {table.title}", table)
        if overall := tables.overall_table(comparisons):
            _print(overall.title, overall)


def _print(title: str, table: "Table") -> None:
    from jaxeda.analysis.tables import Best

    left = range(table.text_columns)
    print_table(title, table.header, table.rows, left, table.caption, lambda cell: isinstance(cell, Best))

"""`jaxeda report` and `jaxeda export`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxeda.cli.compare import Algorithms, Alpha, Dims, Paths, Published, Reference, Suites, printed_warnings


def report(
    paths: Paths,
    out: Annotated[Path, typer.Option(help="The folder to write the report into.")] = Path("report"),
    algorithm: Algorithms = None,
    suite: Suites = None,
    dim: Dims = None,
    published: Published = None,
    reference: Reference = None,
    alpha: Alpha = 0.05,
) -> None:
    """Write one HTML page, with LaTeX tables, CSV files and figures beside it."""
    from jaxeda.analysis import read_results, write_report
    from jaxeda.results.notes import collected_warnings

    with printed_warnings():
        with collected_warnings() as notes:
            runs = read_results(
                *paths,
                algorithms=algorithm or (),
                suites=suite or (),
                dims=dim or (),
                published=published or (),
                curves=True,
            )
        for note in notes:
            typer.echo(f"Warning: {note}", err=True)
        typer.echo(f"Wrote {write_report(runs, out, reference, alpha, notes=notes)}")


def export(
    paths: Paths,
    format: Annotated[str, typer.Option(help="'competition' or 'iohanalyzer'.")],
    out: Annotated[Path, typer.Option(help="A new or empty folder.")],
    algorithm: Algorithms = None,
    suite: Suites = None,
    dim: Dims = None,
) -> None:
    """Write runs as the CEC competitions' text files, or for IOHanalyzer."""
    from jaxeda.analysis import export_results, read_results

    with printed_warnings():
        runs = read_results(
            *paths, algorithms=algorithm or (), suites=suite or (), dims=dim or (), curves=True
        )
        typer.echo(f"Wrote {len(export_results(runs, out, format))} files into {out}")

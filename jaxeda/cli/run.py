"""`jaxeda run`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxeda.cli import campaign
from jaxeda.cli.output import number, plain_warnings, print_table
from jaxeda.errors import InputError
from jaxeda.experiments.study.study import Study, parse_study, read_study_file

if TYPE_CHECKING:
    import pandas as pd


@plain_warnings()
def run(
    algorithms: Annotated[
        list[str],
        typer.Argument(
            metavar="ALGORITHM...",
            help="Each is [LABEL=]NAME[,OPTION=VALUE...], where NAME is in `jaxeda list` or is "
            "module:Class. Or one TOML file, whose values the flags override.",
        ),
    ],
    suite: Annotated[str | None, typer.Option(metavar="NAME", help="Default: cec2014.")] = None,
    functions: campaign.Functions = None,
    dim: Annotated[list[str] | None, typer.Option(metavar="LIST", help="Such as 30, or 10,30,50.")] = None,
    setting: Annotated[
        list[str] | None,
        typer.Option(metavar="LIST", help="CEC 2021's bias, shift and rotation bits, or all. Default: 111."),
    ] = None,
    problem: Annotated[
        list[str] | None, typer.Option(metavar="MODULE:NAME", help="A problem of your own. May be repeated.")
    ] = None,
    seeds: campaign.Seeds = None,
    budget: Annotated[
        str | None, typer.Option(metavar="N", help="Evaluations a run. Default: the problem's.")
    ] = None,
    stop_at: Annotated[
        float | None, typer.Option(metavar="ERROR", help="End a run that reaches this error.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Default: results.")] = None,
    device: campaign.Device = None,
    placement: campaign.Placement = "auto",
    workers: campaign.Workers = None,
    scheduler: campaign.Scheduler = None,
    cec_data: campaign.CecData = None,
    dtype: Annotated[str | None, typer.Option(metavar="float64|float32", help="Default: float64.")] = None,
    record_every: Annotated[
        str | None,
        typer.Option(
            metavar="N|ND",
            help="Record the error every N evaluations, or every N times the dimension. CEC 2026 and its "
            "U-score take 10D. Default: the suite's checkpoints.",
        ),
    ] = None,
) -> None:
    """Run algorithms on a suite, for many seeds. The same command resumes."""
    values: dict[str, Any] = {"algorithms": algorithms}
    home = Path()
    if any(name.lower().endswith(".toml") for name in algorithms):
        if len(algorithms) > 1:
            raise InputError("give either algorithms or one TOML file")
        values, home = read_study_file(Path(algorithms[0])), Path(algorithms[0]).parent
    # A path on the command line starts where the command does, wherever the TOML file is.
    problem = [str(Path(p).absolute()) if ".py:" in p else p for p in problem or ()]
    flags = {"suite": suite, "functions": functions, "dim": dim or None, "setting": setting or None}
    flags |= {"problem": problem or None, "seeds": seeds, "budget": budget, "dtype": dtype}
    flags |= {"record_every": record_every}
    values |= {k: v for k, v in {**flags, "stop_at": stop_at, "out": out}.items() if v is not None}
    study, folder = parse_study(values, home), values.get("out", Path("results"))
    runs = campaign.complete(study, folder, device, placement, workers, scheduler, cec_data)
    _print_summary(study, runs)
    print(f"{len(runs):,} runs are in {folder / 'runs.csv'}.")


def _print_summary(study: Study, runs: "pd.DataFrame") -> None:
    from jaxeda.protocols import protocol_budget
    from jaxeda.results.names import function_title, study_title
    from jaxeda.results.published import published_figures

    published = published_figures().set_index(["algorithm", "suite", "dim", "function"])["mean"].to_dict()
    # A paper's mean says nothing about other options or another budget.
    names = {entry.label: entry.name for entry in study.entries if not entry.options}
    group: Any
    for group, table in runs.groupby(["algorithm", "suite", "setting", "dim", "budget"], sort=False):
        label, suite, setting, dim, budget = group
        name = names.get(label) if budget == protocol_budget(suite, dim) else None
        summary = table.groupby("function", sort=False)["error"].agg(["mean", "std", "median", "min", "max"])
        summary = summary.rename(columns={"min": "best", "max": "worst"})
        theirs = [published.get((name, suite, dim, f), math.nan) for f in summary.index]
        if not all(map(math.isnan, theirs)):
            summary["published mean"] = theirs
        print_table(
            f"{label} on {study_title(suite, setting, dim)}: "
            f"errors of {table['seed'].nunique()} runs of {budget:,} evaluations",
            ["function", *summary.columns],
            ([function_title(function), *map(number, row)] for function, *row in summary.itertuples()),
            {"function"},
        )

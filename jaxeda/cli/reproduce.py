"""`jaxeda reproduce`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxeda._jax.cache import use_compilation_cache
from jaxeda.cli import campaign
from jaxeda.cli.output import number, plain_warnings, print_table
from jaxeda.errors import InputError
from jaxeda.experiments.reproduce.experiment import ABLATIONS, COMPARISON, Complexity, Curves, Experiment
from jaxeda.experiments.reproduce.papers import experiments_of, find_experiment
from jaxeda.experiments.study.study import parse_functions, parse_seeds

if TYPE_CHECKING:
    import pandas as pd


@plain_warnings()
def reproduce(
    name: Annotated[str, typer.Argument(help="eda-r1m-pr, eda-r1m, acseda, mls-eda, e3-eda or ide-eda.")],
    dim: Annotated[int | None, typer.Option(metavar="D", help="The dimension.")] = None,
    suite: Annotated[
        str, typer.Option(metavar="NAME", help="The paper's second suite.", show_default=False)
    ] = "",
    ablations: Annotated[
        bool, typer.Option("--ablations", help="Run MLS-EDA or E3-EDA without each of its parts.")
    ] = False,
    functions: campaign.Functions = None,
    seeds: campaign.Seeds = None,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Papers can share one.")] = Path("reproduction"),
    device: campaign.Device = None,
    placement: campaign.Placement = "auto",
    workers: campaign.Workers = None,
    scheduler: campaign.Scheduler = None,
    cec_data: campaign.CecData = None,
    experiment: Annotated[
        str,
        typer.Option(metavar="NAME", help="One that --list shows. Default: comparison.", show_default=False),
    ] = "",
    list_experiments: Annotated[bool, typer.Option("--list", help="Show the paper's experiments.")] = False,
) -> None:
    """Run a paper's experiment, and print our results beside its own."""
    if list_experiments:
        return _print_experiments(name.lower())
    key = experiment.lower() or (ABLATIONS if ablations else COMPARISON)
    if ablations and key != ABLATIONS:
        raise InputError(f"--ablations is an experiment of its own, and does not go with {key!r}")
    chosen = find_experiment(name.lower(), dim, suite.lower(), key)
    numbers, seed_list = parse_functions(functions), None if seeds is None else parse_seeds(seeds)
    if not isinstance(chosen, Curves | Complexity):
        study = chosen.study(numbers, seed_list)
        runs = campaign.complete(study, out, device, placement, workers, scheduler, cec_data)
        _print_assessment(chosen, runs)
        return print(f"{len(runs):,} runs are in {out / 'runs.csv'}.")
    unused = {"--device": device, "--workers": workers, "--scheduler": scheduler}
    unused |= {"--placement": placement != "auto"}
    unused |= {"--functions": functions, "--seeds": seeds} if isinstance(chosen, Complexity) else {}
    if given := [flag for flag, value in unused.items() if value]:
        raise InputError(f"the experiment {key!r} does not take {given[0]}")
    use_compilation_cache()
    out.mkdir(parents=True, exist_ok=True)
    if isinstance(chosen, Complexity):
        return _time_complexity(chosen, out, cec_data)
    return _draw_curves(chosen, out, numbers, seed_list, cec_data)


def _print_experiments(name: str) -> None:
    groups: dict[tuple[str, str], list[Experiment]] = {}
    for e in experiments_of(name):
        groups.setdefault((e.key, e.suite), []).append(e)
    header, rows = ["experiment", "suite", "dims", "source"], []
    for place, group in groups.items():
        sources = dict.fromkeys(source for e in group for source in (e.errors_in, e.claims_in) if source)
        rows.append([*place, ", ".join(str(e.dim) for e in group), "; ".join(sources)])
    print_table(f"The experiments of {name}", header, rows, header)


def _draw_curves(
    curves: Curves, out: Path, functions: Sequence[int] | None, seeds: Sequence[int] | None, data: Path | None
) -> None:
    from jaxeda.analysis.diagnostics import plot_traces
    from jaxeda.experiments.reproduce.traces import figure_claims, traces

    history, path = traces(curves, functions, seeds, data), out / f"{curves.name}-{curves.key}.png"
    plot_traces(history, curves.shown).savefig(path, dpi=110)
    table = figure_claims(curves, history)
    table.to_csv(path.with_suffix(".csv"), index=False, lineterminator="\n")
    _print_texts(f"{curves.claims_in}, on CEC 2014 at D = {curves.dim}", table)
    print(f"The figure is {path}.")


def _time_complexity(experiment: Complexity, out: Path, data: Path | None) -> None:
    from jaxeda.experiments.reproduce.complexity import complexity

    table, path = complexity(experiment, data), out / f"ide-eda-complexity-{experiment.dim}.csv"
    table.to_csv(path, float_format="%.3g", lineterminator="\n")
    title = f"Processor seconds at D = {experiment.dim}; the complexity is (T2 - T1) / T0"
    _print_texts(title, table.map("{:.3g}".format).reset_index())
    print(f"The table is {path}.")


def _print_texts(title: str, table: "pd.DataFrame") -> None:
    print_table(title, list(table), table.to_numpy().tolist(), list(table))


def _print_assessment(experiment: Experiment, runs: "pd.DataFrame") -> None:
    from jaxeda.experiments.reproduce.assessment import Assessment
    from jaxeda.experiments.reproduce.tables import claim_tables
    from jaxeda.results.names import study_title
    from jaxeda.results.published import PAPERS

    assessment = Assessment(experiment, runs)
    print(PAPERS[experiment.paper], end="\n\n")
    header = ["function", "runs", "mean", "std", "paper's mean", "paper's std", "verdict"]
    group: Any
    for group, table in assessment.errors.groupby(["algorithm", "setting"], sort=False):
        verdicts = [verdict for verdict in table["verdict"] if verdict]
        columns = header if verdicts else header[:4]
        cells = table[["function", "runs", "mean", "std", "paper_mean", "paper_std", "verdict"]].to_numpy()
        rows = ([f"F{f}", n, *map(number, row), verdict][: len(columns)] for f, n, *row, verdict in cells)
        title = f"{group[0]} on {study_title(experiment.suite, group[1], experiment.dim)}"
        print_table(title, columns, rows, {"function", "verdict"})
        if verdicts:
            counts = ", ".join(f"{word} {verdicts.count(word)}" for word in ("agrees", "better", "worse"))
            print(f"Not worse on {len(verdicts) - verdicts.count('worse')} of {len(verdicts)}: {counts}.\n")
    for title, texts, conclusions in claim_tables(assessment):
        _print_texts(title, texts)
        if conclusions:
            print(*conclusions, sep="\n", end="\n\n")
    if len(experiment.entries) > 1 and not assessment.rankings and not experiment.pairwise:
        print("Ranks need at least two functions.")
    if assessment.shortcuts:
        print(f"This is a quick version, not the paper's protocol: {', '.join(assessment.shortcuts)}.")

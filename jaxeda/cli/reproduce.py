"""`jaxeda reproduce`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxeda._jax.cache import use_compilation_cache
from jaxeda.cli import campaign
from jaxeda.cli.printing import number, plain_warnings, print_table
from jaxeda.errors import InputError
from jaxeda.experiments.reproduce.measures import (
    COMPLEXITY,
    COMPLEXITY_SIZE,
    PRINTED_COMPLEXITY,
    WATCHES,
    Watch,
)
from jaxeda.experiments.study.study import parse_functions, parse_seeds

if TYPE_CHECKING:
    import pandas as pd

    from jaxeda.experiments.reproduce.assessment import Assessment, Reproduction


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
    from jaxeda.experiments.reproduce.assessment import Reproduction, catalogue

    if list_experiments:
        known = catalogue(name.lower())
        dims = known["dims"].map(lambda dims: ", ".join(map(str, dims)))
        return _print_texts(f"The experiments of {name.lower()}", known.assign(dims=dims))
    chosen = Reproduction(name.lower(), dim, suite.lower(), ablations, experiment.lower())  # type: ignore[arg-type]
    numbers, seed_list = parse_functions(functions), None if seeds is None else parse_seeds(seeds)
    watch = next((one for one in WATCHES if (one.name, one.key) == (chosen.name, chosen.key)), None)
    if watch or chosen.key == COMPLEXITY:
        unused = {"--device": device, "--workers": workers, "--scheduler": scheduler}
        unused |= {"--placement": placement != "auto"} | (
            {} if watch else {"--functions": functions, "--seeds": seeds}
        )
        if given := [flag for flag, value in unused.items() if value]:
            raise InputError(f"the experiment {chosen.key!r} does not take {given[0]}")
        if watch:
            return draw_figures(watch, out, numbers, seed_list, cec_data)
        return time_complexity(chosen.dim, out, cec_data)
    runs = campaign.complete(
        chosen.study(numbers, seed_list), out, device, placement, workers, scheduler, cec_data
    )
    print_assessment(chosen, chosen.assess(runs))
    print(f"{len(runs):,} runs are in {out / 'runs.csv'}.")
    return None


def draw_figures(
    watch: Watch,
    out: Path,
    functions: tuple[int, ...] | None = None,
    seeds: tuple[int, ...] | None = None,
    cec_data: Path | None = None,
) -> None:
    from jaxeda.analysis.diagnostics import plot_traces
    from jaxeda.experiments.reproduce.traces import findings, traces

    use_compilation_cache()
    out.mkdir(parents=True, exist_ok=True)
    seen, path = traces(watch, functions, seeds, cec_data), out / f"{watch.name}-{watch.key}.png"
    plot_traces(seen, watch.shown).savefig(path, dpi=110)
    table = findings(watch, seen)
    table.to_csv(path.with_suffix(".csv"), index=False, lineterminator="\n")
    _print_texts(f"{watch.source}, on CEC 2014 at D = 30", table)
    print(f"The figure is {path}.")


def time_complexity(dim: int, out: Path, cec_data: Path | None = None) -> None:
    from jaxeda.experiments.reproduce.complexity import complexity

    use_compilation_cache()
    out.mkdir(parents=True, exist_ok=True)
    printed, path = PRINTED_COMPLEXITY[dim], out / f"ide-eda-complexity-{dim}.csv"
    table = complexity(printed, dim, COMPLEXITY_SIZE, data_dir=cec_data).assign(paper=printed)
    table.to_csv(path, float_format="%.3g", lineterminator="\n")
    title = f"Processor seconds at D = {dim}; the complexity is (T2 - T1) / T0"
    _print_texts(title, table.map("{:.3g}".format).reset_index())
    print(f"The table is {path}.")


def _print_texts(title: str, table: "pd.DataFrame") -> None:
    print_table(title, list(table), table.to_numpy().tolist(), list(table))


def print_assessment(experiment: "Reproduction", assessment: "Assessment") -> None:
    from jaxeda.experiments.reproduce.tables import claim_tables, conclusions, rankings
    from jaxeda.results.names import study_title

    print(experiment.source, end="\n\n")
    header = ["function", "runs", "mean", "std", "paper's mean", "paper's std", "verdict"]
    group: Any
    for group, table in assessment.figures.groupby(["algorithm", "setting"], sort=False):
        verdicts = [verdict for verdict in table["verdict"] if verdict]
        columns = header if verdicts else header[:4]
        cells = table[["function", "runs", "mean", "std", "paper_mean", "paper_std", "verdict"]]
        print_table(
            f"{group[0]} on {study_title(experiment.suite, group[1], experiment.dim)}",
            columns,
            (
                [f"F{f}", n, *map(number, row), verdict][: len(columns)]
                for f, n, *row, verdict in cells.values
            ),
            {"function", "verdict"},
        )
        if verdicts:
            counts = ", ".join(f"{word} {verdicts.count(word)}" for word in ("agrees", "better", "worse"))
            print(f"Not worse on {len(verdicts) - verdicts.count('worse')} of {len(verdicts)}: {counts}.\n")
    ranked = rankings(assessment)
    for i, (title, texts) in enumerate(claim_tables(experiment, assessment)):
        _print_texts(title, texts)
        if i < len(ranked):
            print(*conclusions(experiment, ranked[i]), sep="\n", end="\n\n")
    if len(experiment.entries) > 1 and not ranked and not experiment.experiment.duels:
        print("Ranks need at least two functions.")
    if assessment.shortcuts:
        print(f"This is a quick version, not the paper's protocol: {', '.join(assessment.shortcuts)}.")

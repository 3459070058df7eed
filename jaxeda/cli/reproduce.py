"""`jaxeda reproduce`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxeda.cli import campaign
from jaxeda.cli.printing import number, plain_warnings, print_table
from jaxeda.experiments.study import parse_functions, parse_seeds

if TYPE_CHECKING:
    from jaxeda.experiments.reproduce import Assessment, Ranking, Reproduction


@plain_warnings()
def reproduce(
    name: Annotated[str, typer.Argument(help="eda-r1m-pr, eda-r1m, acseda, mls-eda, e3-eda or ide-eda.")],
    dim: Annotated[int, typer.Option(metavar="D", help="The dimension.")],
    suite: Annotated[
        str, typer.Option(metavar="NAME", help="cec2021 for IDE-EDA's second suite.", show_default=False)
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
) -> None:
    """Run a paper's experiment, and print our results beside its own."""
    from jaxeda.experiments.reproduce import Reproduction

    experiment = Reproduction(name.lower(), dim, suite.lower(), ablations)
    study = experiment.study(parse_functions(functions), None if seeds is None else parse_seeds(seeds))
    runs = campaign.complete(study, out, device, placement, workers, scheduler, cec_data)
    print_assessment(experiment, experiment.assess(runs))
    print(f"{len(runs):,} runs are in {out / 'runs.csv'}.")


def print_assessment(experiment: "Reproduction", assessment: "Assessment") -> None:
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
    for ranking in assessment.rankings:
        _print_ranking(experiment, ranking)
    if len(experiment.entries) > 1 and not assessment.rankings:
        print("Ranks need at least two functions.")
    if assessment.shortcuts:
        print(f"This is a quick version, not the paper's protocol: {', '.join(assessment.shortcuts)}.")


def _print_ranking(experiment: "Reproduction", ranking: "Ranking") -> None:
    from jaxeda.results.names import study_title

    verdict = "the missing part" if experiment.ablations else "the paper's claim"
    print_table(
        f"Mean Friedman ranks on {study_title(experiment.suite, ranking.setting, experiment.dim)}; 1 is best",
        ["algorithm", "rank", "signed-rank p", verdict],
        ([label, f"{rank:.2f}", number(p), word] for label, rank, p, word in ranking.table.itertuples()),
        {"algorithm", verdict},
    )
    if ranking.confirmed is None:
        print("The paper claims no rank against these algorithms here.\n")
    else:
        rivals = "its ablations" if experiment.ablations else ", ".join(ranking.claimed_behind)
        outcome = "confirmed" if ranking.confirmed else "refuted"
        print(f"The claim that {experiment.name} ranks ahead of {rivals} is {outcome}.\n")

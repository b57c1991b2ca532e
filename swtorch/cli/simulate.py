"""`swtorch simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from swtorch._utils.files import check_format, check_outputs, files_named
from swtorch._utils.parallel import on_scheduler
from swtorch.cli.flags import OUTPUT, Csv, HelpAll, Json, Scheduler
from swtorch.options import RUNNING


def simulate(
    study: Annotated[Path, typer.Argument(help="A TOML file with the designs and the methods.", metavar="STUDY")],
    replicates: Annotated[
        int | None, typer.Option(help="Trials for each design, in place of the study's.", min=1)
    ] = None,
    n_jobs: Annotated[
        int | None, typer.Option(help="Parallel workers; -1 is every core.", rich_help_panel=RUNNING)
    ] = None,
    cache: Annotated[
        Path | None, typer.Option(help="A folder of finished replicates, to resume from.", rich_help_panel=RUNNING)
    ] = None,
    scheduler: Scheduler = None,
    json: Json = False,
    csv: Csv = None,
    runs: Annotated[
        Path | None, typer.Option(help="Also write every replicate's results to this CSV file.", rich_help_panel=OUTPUT)
    ] = None,
    help_all: HelpAll = False,
) -> None:
    """Run a Monte Carlo study, and report bias, standard deviation, standard error and coverage."""
    from swtorch.display.monte_carlo import study_summary
    from swtorch.results import export
    from swtorch.simulation import run_study, summarise
    from swtorch.simulation.study import read_study

    settings = read_study(study)
    check_outputs([study, *files_named(settings)], csv, runs)
    check_format("CSV", csv, runs)
    if replicates is not None:
        settings["replicates"] = replicates
    with on_scheduler(scheduler):
        each = run_study(**settings, n_jobs=n_jobs, cache=cache)
    table = summarise(each)
    if runs:
        export.to_csv(each, runs)
    if csv:
        export.to_csv(table, csv)
    print(export.to_json(table).rstrip() if json else study_summary(table))

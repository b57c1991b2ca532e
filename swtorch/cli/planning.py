"""The commands that plan a trial."""

from pathlib import Path
from typing import Annotated, Any

import typer

import swtorch as sw
from swtorch._utils import values
from swtorch._utils.files import atomic, check_format, check_new, check_outputs
from swtorch._utils.settings import among
from swtorch._utils.words import split
from swtorch.cli.flags import OUTPUT, Configured, Json, configured
from swtorch.planning.allocation import Scheme
from swtorch.planning.assumptions import Assumptions, Target
from swtorch.results import export


def _output(help: str, *names: str) -> Any:
    return typer.Option(*names, help=help, rich_help_panel=OUTPUT)


@configured(Assumptions, Target)
def power(
    given: Configured,
    textbook: Annotated[
        bool, _output("Print only the closed-form GLS figures, without simulating.", "--textbook")
    ] = False,
    plot: Annotated[
        Path | None, _output("Also draw the curves and each cell's information content, as .png, .svg or .pdf.")
    ] = None,
    iccs: Annotated[str | None, _output("The ICCs of those curves.")] = None,
    json: Json = False,
) -> None:
    """The power of a planned trial. Without --clusters or without --cell-size, the smallest that reaches --power."""
    if plot:
        plot = _plot_file(plot, given.inputs)
    elif iccs is not None:
        raise ValueError("--iccs is for the curves of --plot. Give that too, or leave it out.")
    assumptions, target = among(Assumptions, given.settings), among(Target, given.settings)
    if not {"clusters", "cell_size"} <= assumptions.keys():
        if textbook:
            raise ValueError("A size is found by swtorch's own test, so --textbook needs --clusters and --cell-size.")
        planned = sw.sample_size(**target, **assumptions)
    elif target:
        raise ValueError(f"--{next(iter(target))} is for finding a size, so leave out --clusters or --cell-size.")
    else:
        planned = sw.power(**assumptions)
    print(export.to_json(planned.to_dict(textbook)).rstrip() if json else planned.summary(textbook), flush=True)
    if plot:
        _draw(planned, plot, None if iccs is None else [float(icc) for icc in split(iccs)])


def _plot_file(path: Path, inputs: list[Path]) -> Path:
    """The file to draw in. A name without an ending gets .png."""
    from matplotlib.backend_bases import FigureCanvasBase

    path = path if path.suffix else path.with_suffix(".png")
    check_outputs(inputs, path)
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"Cannot draw {str(path)!r}. End the name in .png, .svg or .pdf.")
    return path


def _draw(planned: "sw.Power", path: Path, iccs: list[float] | None) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 10), layout="constrained")
    by_clusters, by_size, cells = figure.subplots(3)
    sw.plots.power_by_clusters(planned, by_clusters, iccs=iccs)
    sw.plots.power_by_cell_size(planned, by_size, iccs=iccs)
    sw.plots.information_content(planned, cells)
    with atomic(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:].lower())


@configured(Scheme)
def allocate(
    given: Configured,
    file: Annotated[Path | None, typer.Argument(help="A table with a row for each cluster.", metavar="FILE")] = None,
    output: Annotated[Path, _output("The schedule to write.", "--output", "--out", "-o")] = Path("schedule.csv"),
    allocations: Annotated[Path, _output("The allowed allocations to write.")] = Path("allocations.csv"),
    json: Json = False,
) -> None:
    """Randomize clusters to starts. It writes the schedule and the allowed allocations, and overwrites neither."""
    file = file or given.settings.get("file")
    if file is None:
        raise ValueError("Name the file of the clusters, after the command or as file = ... in the settings.")
    check_outputs([file, *given.inputs], check_new(output), check_new(allocations))
    check_format("CSV", output, allocations)
    drawn = sw.allocate(file, **among(Scheme, given.settings))
    for label in map(values.text, drawn.allocations.columns):
        if export.looks_like_a_formula(label):
            raise ValueError(f"A spreadsheet would take the label {label!r} for a formula. Rename that cluster.")
    export.to_csv(drawn.allocations, allocations)
    try:
        drawn.to_csv(output)
    except OSError:
        allocations.unlink()  # which is new, and would stand in the way of another try
        raise
    print(drawn.to_json().rstrip() if json else f"{drawn.summary()}\n\nWrote {output} and {allocations}")

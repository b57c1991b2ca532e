"""The commands that read a trial's file."""

import textwrap
from itertools import product
from pathlib import Path
from typing import Annotated, Any

import typer

import swtorch as sw
from swtorch._utils.files import check_format, check_report_name
from swtorch._utils.settings import among
from swtorch._utils.words import listing, printable, split
from swtorch.cli.flags import OUTPUT, Csv, Json, planned
from swtorch.cli.plan import Plan
from swtorch.cli.running import Analysis, checked_variants, run_with_variants
from swtorch.notes import raise_warnings
from swtorch.options import PLACEBO, Randomizing, Redrawing
from swtorch.trial.spec import Spec
from swtorch.trial.trial import data_of, several_of


def _compared(what: str, advanced: bool = False) -> Any:
    return typer.Option(help=f"The {what} to compare.", metavar="A,B", rich_help_panel="Comparing", hidden=advanced)


Save = Annotated[
    Path | None, typer.Option("--save", help="Also save the result, for swtorch.load.", rich_help_panel=OUTPUT)
]
Full = Annotated[bool, typer.Option("--full", help="Also print the diagnostics and all notes.", rich_help_panel=OUTPUT)]
Page = Annotated[
    Path,
    typer.Option(
        "--output", "--out", "-o", help="The file to write: .docx for Word, or .html.", rich_help_panel=OUTPUT
    ),
]
Learners = Annotated[str | None, _compared("learners")]
Correlations = Annotated[str | None, _compared("correlations")]
Estimands = Annotated[str | None, _compared("estimands")]
Structures = Annotated[str | None, _compared("effect structures")]
WithPlacebo = Annotated[
    bool, typer.Option("--placebo", help="Add placebo roll-outs of the analysis.", rich_help_panel=PLACEBO)
]
Runs = Annotated[
    Path | None,
    typer.Option(help="Also write every roll-out's results to this CSV file.", rich_help_panel=OUTPUT, hidden=True),
]


def _lists(**given: str | None) -> dict[str, Any]:
    return {name: split(text) for name, text in given.items() if text is not None}


@planned(Randomizing)
def fit(plan: Plan, full: Full = False, json: Json = False, csv: Csv = None, save: Save = None) -> None:
    """Estimate the effect of treatment."""
    if full and json:
        raise ValueError("--full lengthens the text, and --json prints none. Give only one of them.")
    plan.check_outputs(csv, save)
    check_format("CSV", csv)
    result = run_with_variants(Analysis(plan, plan.trial()))
    if csv and isinstance(result, sw.Result):
        result.to_csv(csv, headline=True)
    elif csv:
        result.to_csv(csv)
    if save:
        result.save(save)
    print(result.to_json().rstrip() if json else result.summary(full=full))


@planned(Randomizing)
def check(plan: Plan) -> None:
    """Show what was understood of a file, and check that the analysis can run. Nothing is fitted."""
    from swtorch.display import text
    from swtorch.display.overview import overview

    trial = plan.trial()
    print(overview(several_of(trial)), flush=True)
    notes = Analysis(plan, trial).check()
    raise_warnings(note for note in notes if note.code == "outcome_not_estimated")
    if variants := checked_variants(plan):
        print(f"\nThese variants can run too: {printable(listing(variants, 20))}.")
    for note in notes:
        if note.code == "power_of_randomization":  # it is of use only before the result is seen
            print("", *textwrap.wrap(printable(note), text.WIDTH), sep="\n")


@planned()
def compare(
    plan: Plan,
    learners: Learners = None,
    correlations: Correlations = None,
    effects: Structures = None,
    json: Json = False,
    csv: Csv = None,
) -> None:
    """Compare learners and correlations on the same folds."""
    lists = _lists(learners=learners, correlations=correlations, effects=effects)
    plan.check_outputs(csv, learners=lists.get("learners"))
    check_format("CSV", csv)
    table = sw.compare(plan.trial(), **lists, **plan.options)
    if csv:
        table.to_csv(csv)
    print(table.to_json().rstrip() if json else table.summary())


@planned(Randomizing, Redrawing)
def report(
    plan: Plan,
    output: Page = Path("report.html"),
    save: Save = None,
    learners: Annotated[str | None, _compared("learners", advanced=True)] = None,
    correlations: Annotated[str | None, _compared("correlations", advanced=True)] = None,
    effects: Annotated[str | None, _compared("effect structures", advanced=True)] = None,
    placebo: WithPlacebo = False,
) -> None:
    """Fit, and write a report for Word or in HTML. Any lists to compare are added as a sensitivity analysis."""
    from swtorch.analysis.compare import plan_comparison, run_comparison
    from swtorch.display.report.writing import write_report
    from swtorch.results.comparison import comparison_record
    from swtorch.results.placebo import placebo_record
    from swtorch.results.result import outcomes_record

    lists = _lists(learners=learners, correlations=correlations, effects=effects)
    plan.check_outputs(output, save, learners=lists.get("learners"))
    check_report_name(output)
    trial = plan.trial()
    grid = plan_comparison(data_of(trial), plan.options, **lists) if lists else None
    if placebo:
        data_of(trial)  # which refuses several outcomes before the wait
    result = run_with_variants(Analysis(plan, trial))
    comparison = run_comparison(data_of(trial), grid) if grid else None
    rollouts = sw.placebo(trial, **plan.options, **plan.redrawing) if placebo else None
    additions = lists | ({"placebo": True, **plan.redrawing} if placebo else {})
    write_report(
        outcomes_record(result),
        output,
        None if comparison is None else comparison_record(comparison),
        None if rollouts is None else placebo_record(rollouts),
        additions,
    )
    if save:
        result.save(save)
    print(f"{result.summary().splitlines()[0]}\nWrote {output}")


@planned(Redrawing, also=("allocations",))
def placebo(
    plan: Plan,
    learners: Learners = None,
    correlations: Annotated[str | None, _compared("correlations", advanced=True)] = None,
    estimands: Estimands = None,
    json: Json = False,
    csv: Csv = None,
    runs: Runs = None,
) -> None:
    """Keep the outcomes, redraw the starts, and report each method's spread, coverage and detectable effect."""
    from swtorch.results import export

    lists = _lists(learner=learners, correlation=correlations, estimand=estimands)
    plan.check_outputs(csv, runs, learners=lists.get("learner"))
    check_format("CSV", csv, runs)
    settings = plan.redrawing
    if lists:
        crossed = product(*lists.values())
        settings["methods"] = {", ".join(items): dict(zip(lists, items, strict=True)) for items in crossed}
    found = sw.placebo(plan.table(), **among(Spec, plan.settings), **plan.options, **settings)
    if csv:
        found.to_csv(csv)
    if runs:
        export.to_csv(found.runs, runs)
    print(found.to_json().rstrip() if json else found.summary())

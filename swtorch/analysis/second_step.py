"""From predictions to a result: settle the bases and the correction, solve, and record what was done."""

from functools import partial

from swtorch.analysis import cautions
from swtorch.analysis.diagnose import diagnose
from swtorch.analysis.method import describe_method
from swtorch.analysis.model import EffectModel
from swtorch.analysis.predictions import Predictions
from swtorch.analysis.randomize import randomization_test
from swtorch.analysis.vet import vet_model
from swtorch.devices import memory_advice
from swtorch.equations import correlation
from swtorch.equations.cells import Cells
from swtorch.equations.correlation import BasisSpec
from swtorch.equations.estimator import rank_by_bic
from swtorch.notes import Note, info
from swtorch.options import PUBLISHED_SMALL_TRIAL, Options
from swtorch.results.record import Record
from swtorch.results.result import Result
from swtorch.trial.build import TrialData
from swtorch.words import listing


def second_step(data: TrialData, predictions: Predictions, options: Options) -> tuple[Result, list[Note]]:
    """The result, and those of its notes that make a number missing or unsafe."""
    sample = data.sample
    model = vet_model(sample, options)
    wanted = correlation.parse(options.correlation, len(sample.design.periods))
    follow_people = wanted == "bic" if isinstance(wanted, str) else "individual" in wanted
    with memory_advice(), model.threads():
        repeats = [model.collapse(sample, sample.outcome - column, follow_people) for column in predictions.columns]
        bases, choice_notes = _settle_bases(model, repeats[0], wanted)
        estimates = model.solve(repeats, bases, _settle_correction(model, bases))
    method = describe_method(data, predictions, model, estimates)
    alarms = cautions.alarms(model, estimates)
    notes = [
        *alarms,
        *data.notes,
        *cautions.left_out(model),
        *predictions.notes,
        *cautions.other_question(method),
        *choice_notes,
        *cautions.remarks(model, estimates, method),
    ]
    record = Record(
        design=model.design,
        terms=model.effects.terms,
        inference=estimates.inference,
        method=method,
        fit_notes=tuple(notes),
        curves=predictions.logged("curves"),
        diagnose=partial(diagnose, sample, predictions.columns, model, estimates),
    )
    return Result(record, partial(randomization_test, data, predictions, options, bases)), alarms


def _settle_bases(
    model: EffectModel, cells: Cells, wanted: correlation.Wanted
) -> tuple[tuple[BasisSpec, ...], list[Note]]:
    """The bases that the option stands for, and a note on any choice."""
    options = model.options
    if not isinstance(wanted, str):
        return wanted, []
    if wanted == "auto":
        bases: tuple[BasisSpec, ...] = correlation.NAMED["fitted"]
        if options.correction != "kc":
            treated, compared = model.support
            bases = correlation.automatic(cells, treated.min(), compared.min())
        what = repr(bases[0]) if len(bases) == 1 else f"a QIF of {listing(bases)}"
        message = f"The correlation is {what}, chosen from the numbers of clusters and effects."
        return bases, [info("automatic_correlation", message)]
    ranking = rank_by_bic(cells, options.center, options.solver)
    bases, best = ranking[0]
    behind = "; ".join(f"{' + '.join(others)} {score - best:.1f}" for others, score in ranking[1:4])
    chose = f"BIC chose the bases {listing(bases)} from {len(ranking)} candidates"
    runners_up = f" (behind it by: {behind})" if behind else ""
    return bases, [info("bic", f"{chose}{runners_up}. The interval does not allow for this choice.")]


def _settle_correction(model: EffectModel, bases: tuple[BasisSpec, ...]) -> str:
    if model.options.correction != "published":
        return model.options.correction
    small = len(model.design.clusters) <= PUBLISHED_SMALL_TRIAL
    return "md" if small and len(bases) > 1 else "none"

"""From predictions to a result: settle the bases and the correction, solve, and record what was done."""

from functools import partial

from swtorch.analysis import cautions, events
from swtorch.analysis.diagnose import diagnose
from swtorch.analysis.method import describe_method
from swtorch.analysis.model import EffectModel
from swtorch.analysis.predictions import Predictions
from swtorch.analysis.randomize import randomization_test
from swtorch.analysis.vet import vet_model
from swtorch.devices import memory_advice
from swtorch.equations import correlation, cr2
from swtorch.equations.correlation import BasisSpec
from swtorch.equations.estimator import rank_by_bic
from swtorch.notes import Note, info
from swtorch.options import DRAWS, PUBLISHED_SMALL_TRIAL, SINGLE_BASIS_CORRECTIONS, Options, Randomizing
from swtorch.results.record import Record
from swtorch.results.result import Result
from swtorch.trial.build import TrialData
from swtorch.trial.sample import Sample
from swtorch.words import listing

SMALL_TRIAL = 100  # clusters; beyond that the corrections meet, and `md` is the quickest


def second_step(
    data: TrialData, predictions: Predictions, options: Options, randomizing: Randomizing | None = None
) -> tuple[Result, list[Note]]:
    """The result, and those of its notes that make a number missing or unsafe."""
    sample, randomizing = data.sample, randomizing or Randomizing()
    model = vet_model(sample, options)
    with memory_advice(), model.threads():
        bases, choice_notes = _settle_bases(sample, predictions, model)
        repeats = [model.collapse(sample, sample.outcome - column, bases) for column in predictions.columns]
        estimates = model.solve(repeats, bases, _settle_correction(model, bases))
    estimates = estimates.withholding(events.eventless_terms(sample, model) & ~estimates.inference.unsupported)
    method = describe_method(data, predictions, model, estimates, randomizing)
    alarms = [*cautions.alarms(model, estimates), *events.withheld(model, estimates.inference.eventless)]
    randomize = partial(randomization_test, data, predictions, options, bases, randomizing)
    test = randomize(None, None, 0) if randomizing.randomization_test else None
    of_test = [*test.notes, *test.interval_notes] if test else []
    notes = [
        *alarms,
        *data.notes,
        *cautions.left_out(model),
        *predictions.notes,
        *cautions.other_question(method),
        *choice_notes,
        *cautions.remarks(model, estimates, method),
        *of_test,
        *_idle(randomizing),
    ]
    record = Record(
        design=model.design,
        terms=model.effects.terms,
        inference=estimates.inference,
        method=method,
        fit_notes=tuple(notes),
        curves=predictions.logged("curves"),
        diagnose=partial(diagnose, sample, predictions.columns, model, estimates),
        randomization=test,
    )
    return Result(record, randomize), [*alarms, *of_test]


def _idle(randomizing: Randomizing) -> list[Note]:
    if randomizing.randomization_test or (randomizing.allocations is None and randomizing.randomization_draws == DRAWS):
        return []
    message = "The allocations and their draws serve only the randomization test, which was not asked for."
    return [info("idle_options", message)]


def _settle_bases(
    sample: Sample, predictions: Predictions, model: EffectModel
) -> tuple[tuple[BasisSpec, ...], list[Note]]:
    """The bases that the option stands for, and a note on any choice."""
    options = model.options
    wanted = correlation.parse(options.correlation, len(sample.design.periods))
    if not isinstance(wanted, str):
        return wanted, []
    if wanted == "auto":
        bases = _automatic_bases(model)
        what = repr(bases[0]) if len(bases) == 1 else f"a QIF of {listing(bases)}"
        message = f"The correlation is {what}, chosen from the numbers of clusters and effects."
        return bases, [info("automatic_correlation", message)]
    cells = model.collapse(sample, sample.outcome - predictions.columns[0], correlation.BIC_CANDIDATES)
    ranking = rank_by_bic(cells, options.center, options.solver)
    bases, best = ranking[0]
    behind = "; ".join(f"{' + '.join(others)} {score - best:.1f}" for others, score in ranking[1:4])
    chose = f"BIC chose the bases {listing(bases)} from {len(ranking)} candidates"
    runners_up = f" (behind it by: {behind})" if behind else ""
    return bases, [info("bic", f"{chose}{runners_up}. The interval does not allow for this choice.")]


def _automatic_bases(model: EffectModel) -> tuple[BasisSpec, ...]:
    """A covariance, inside a QIF once there are clusters enough."""
    covariance = correlation.automatic_covariance(model.design.size)
    if model.options.correction in SINGLE_BASIS_CORRECTIONS or model.pivotal.any():
        return (covariance,)
    treated, compared = model.support
    plenty = correlation.supports_qif(len(model.clusters), model.effects.n_coefficients, treated.min(), compared.min())
    return ("identity", covariance) if plenty else (covariance,)


def _settle_correction(model: EffectModel, bases: tuple[BasisSpec, ...]) -> str:
    correction = model.options.correction
    if correction == "published":
        small = len(model.design.clusters) <= PUBLISHED_SMALL_TRIAL
        return "md" if small and len(bases) > 1 else "none"
    return _automatic_correction(model, bases) if correction == "auto" else correction


def _automatic_correction(model: EffectModel, bases: tuple[BasisSpec, ...]) -> str:
    """docs/intervals.md has the evidence. An effect by period can rest on few clusters, which only `kc` allows for."""
    design = model.design
    chosen_here = len(bases) == 1 and correlation.knows_sizes(bases)
    small = len(model.clusters) <= SMALL_TRIAL
    affordable = cr2.fits_in_memory(*design.size.shape, len(design.strata), model.effects.n_coefficients)
    if not (chosen_here and small and affordable):
        return "md"
    return "kc" if "period" in model.effects.structure.axes else "blend"

"""Settle what "auto", "bic" and "published" stand for in one trial, and solve the equations."""

import math

from swtorch._utils.devices import memory_advice
from swtorch._utils.words import listing
from swtorch.analysis import events
from swtorch.analysis.model import EffectModel, Estimates
from swtorch.analysis.predictions import Predictions
from swtorch.analysis.vet import vet_model
from swtorch.equations import correlation, cr2
from swtorch.equations.correlation import BasisSpec
from swtorch.equations.estimator import rank_by_bic
from swtorch.equations.links import NoSolutionError
from swtorch.notes import Note, info, warning
from swtorch.options import PUBLISHED_SMALL_TRIAL, SINGLE_BASIS_CORRECTIONS, Options

SMALL_TRIAL = 100  # clusters; beyond that the corrections meet, and `md` is the quickest
VARIANCE_FLOOR = 0.5  # of the model-based variance of a ratio; docs/coverage.md has the evidence


def solve(predictions: Predictions, options: Options) -> tuple[EffectModel, Estimates, list[Note]]:
    """The model, its estimates, and a note on any choice of the bases."""
    model = vet_model(predictions.sample, options)
    with memory_advice(), model.threads():
        bases, notes = _settle_bases(predictions, model)
        try:
            estimates = _solve_with(predictions, model, bases)
        except NoSolutionError:
            if not correlation.covariances(bases):
                raise
            estimates, notes = _solve_with(predictions, model, ("identity",)), [_fell_back(options)]
    if model.scale.is_ratio:  # it has been refused if any effect lacks events
        estimates, floor_notes = _with_floor(model, estimates)
        return model, estimates, notes + floor_notes
    eventless = events.eventless_terms(predictions.sample, model) & ~estimates.inference.unsupported
    return model, estimates.withholding(eventless), notes


def _solve_with(predictions: Predictions, model: EffectModel, bases: tuple[BasisSpec, ...]) -> Estimates:
    return model.solve(predictions.completed, predictions.columns, bases, settle_correction(model, bases))


def _with_floor(model: EffectModel, estimates: Estimates) -> tuple[Estimates, list[Note]]:
    """Where a few cells hold most events, the robust variance of a small trial often sees none of them."""
    if model.options.correction != "auto" or estimates.correction not in SINGLE_BASIS_CORRECTIONS:
        return estimates, []
    robust = estimates.inference.headline().std_error
    floor = math.sqrt(VARIANCE_FLOOR * estimates.first.model_based_variance())
    if not floor > robust:
        return estimates, []
    message = (
        f"The robust variance came out under half of the model-based one, and was raised to that. It had given a "
        f"standard error of {robust:.3g}."
    )
    return estimates.inflated(floor / robust), [info("variance_floor", message)]


def _fell_back(options: Options) -> Note:
    """A covariance weighs some cells negatively, so with few events its equations can lack a root."""
    cause = "weights of an estimated covariance give no finite ratio here, so the correlation is 'independence'."
    if correlation.parse(options.correlation) == "auto":
        return info("independence_instead", f"The {cause}")
    return warning("independence_instead", f"the {cause}")


def _settle_bases(predictions: Predictions, model: EffectModel) -> tuple[tuple[BasisSpec, ...], list[Note]]:
    """The bases that the option stands for, and a note on any choice."""
    sample, options, first = predictions.completed, model.options, predictions.columns[0]
    wanted = correlation.parse(options.correlation, len(sample.design.periods))
    if not isinstance(wanted, str):
        return wanted, []
    if wanted == "auto":
        bases = automatic_bases(model)
        what = repr(bases[0]) if len(bases) == 1 else f"a QIF of {listing(bases)}"
        message = f"The correlation is {what}, chosen from the numbers of clusters and effects."
        return bases, [info("automatic_correlation", message)]
    cells = model.collapse(sample, sample.outcome - first, correlation.BIC_CANDIDATES, first)
    ranking = rank_by_bic(cells, options.center, options.solver)
    bases, best = ranking[0]
    behind = "; ".join(f"{' + '.join(others)} {score - best:.1f}" for others, score in ranking[1:4])
    chose = f"BIC chose the bases {listing(bases)} from {len(ranking)} candidates"
    runners_up = f" (behind it by: {behind})" if behind else ""
    return bases, [info("bic", f"{chose}{runners_up}. The interval does not allow for this choice.")]


def automatic_bases(model: EffectModel) -> tuple[BasisSpec, ...]:
    """A covariance, inside a QIF once there are clusters enough."""
    covariance = correlation.automatic_covariance(model.design.size)
    if model.options.correction in SINGLE_BASIS_CORRECTIONS or model.pivotal.any():
        return (covariance,)
    treated, compared = model.support
    plenty = correlation.supports_qif(len(model.clusters), model.effects.n_coefficients, treated.min(), compared.min())
    return ("identity", covariance) if plenty else (covariance,)


def settle_correction(model: EffectModel, bases: tuple[BasisSpec, ...]) -> str:
    """The correction that the option stands for."""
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
    affordable = cr2.fits_in_memory(
        len(design.clusters), len(design.periods), len(design.strata), model.effects.n_coefficients
    )
    if not (chosen_here and small and affordable):
        return "md"
    return "kc" if "period" in model.effects.structure.axes else "blend"

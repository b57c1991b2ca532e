"""Everything that the options and the design decide, resolved once and before any training.

`check` and `fit` both start here, and so refuse the same things.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from swtorch._utils.devices import memory_advice
from swtorch._utils.words import count, listing
from swtorch.analysis.exposure import analysed, as_received, exposure_notes
from swtorch.analysis.refusals import validate_bases, validate_equations, validate_receipt
from swtorch.diagnostics.few_clusters import power_to_gain
from swtorch.effects.identification import Effects, identify, require_effects
from swtorch.effects.scales import SCALES
from swtorch.equations import correlation, fitted, reml
from swtorch.equations.estimator import rank_by_bic
from swtorch.equations.links import NoSolutionError
from swtorch.errors import DesignError
from swtorch.inference.deriving import derivation_of, derives, validate_outcome
from swtorch.inference.model import INDEPENDENCE, Model, Solved
from swtorch.inference.randomization.rerandomize import refuse_as_received, validate_randomizing
from swtorch.inference.receipt import goes_by_receipt, solve_exposure
from swtorch.inference.variances import BLEND, CR0, CR2, CR3, VARIANCES, Variance, cr2_is_affordable
from swtorch.notes import Note, info, warning
from swtorch.nuisance.job import Purpose
from swtorch.nuisance.learners import Setup, set_up
from swtorch.nuisance.predictions import Predictions, predict, predict_with_receipt
from swtorch.options import DRAWS, PUBLISHED_SMALL_TRIAL, Options, Randomizing
from swtorch.outcomes.events import eventless_terms, informative_cells, require_events
from swtorch.outcomes.kinds import kind_of
from swtorch.outcomes.missing import rows_to_model
from swtorch.trial.build import TrialData
from swtorch.trial.reading.covariates import validate_grouping
from swtorch.trial.sample import Sample
from swtorch.trial.within import has_erratic_rates

SMALL_TRIAL = 100  # clusters; beyond that the corrections meet, and `md` is the quickest
VARIANCE_FLOOR = 0.5  # of the model-based variance of a ratio; experiments/rare_events.py has the evidence


@dataclass(frozen=True, eq=False)
class Specification:
    """One analysis of one trial."""

    sample: Sample  # with any derived numbers, and with the rows without an outcome if those are modelled
    model: Model  # under "bic", its bases are those of independence until the data have chosen
    chosen_by: Literal["user", "design", "bic"]  # the bases
    notes: tuple[Note, ...]
    setup: Setup | None = None  # None if the predictions are made already
    randomizing: Randomizing = field(default_factory=Randomizing)
    allocations: Any = None  # those of `randomizing`, with any file read
    data: TrialData | None = None  # without the rows that the options leave out; None for a second step alone

    @property
    def with_allocations(self) -> Randomizing:
        """`randomizing`, with any file read."""
        return replace(self.randomizing, allocations=self.allocations)

    @property
    def learner_name(self) -> str:
        """With "auto" resolved."""
        assert self.setup is not None
        return self.setup.learner.name

    def predict(self, purpose: Purpose = "predictions") -> Predictions:
        """The first step: cross-fit the learner."""
        assert self.setup is not None
        cross_fit = predict_with_receipt if goes_by_receipt(self.sample, self.model.options) else predict
        return cross_fit(self.sample, self.setup, self.model.options, purpose)

    def solve(self, predictions: Predictions) -> Solved:
        """The second step: solve the equations, with notes on what was chosen."""
        with memory_advice(), self.model.threads():
            model, notes = self._by_bic(predictions) if self.chosen_by == "bic" else (self.model, self._automatic())
            try:
                solved = solve_exposure(model, predictions)
            except NoSolutionError:
                # A covariance weighs some cells negatively, so with few events its equations can lack a root.
                if not correlation.covariances(model.bases):
                    raise
                model, notes = with_bases(model, INDEPENDENCE), [self._fallback()]
                solved = solve_exposure(model, predictions)
        if not solved.first.usual_weights:
            message = "The ratio's usual weights gave no solution, so they were made at another value of the effect."
            notes.append(info("other_ratio_weights", message))
        solved = replace(solved, notes=(*notes, *solved.notes, *_basis_notes(self.sample, model)))
        if not model.scale.is_linear:  # it has been refused if any effect lacks events
            return _with_variance_floor(solved)
        eventless = eventless_terms(self.sample, model.effects) & ~solved.estimates.unsupported
        return replace(solved, estimates=solved.estimates.without_standard_errors(eventless))

    def _automatic(self) -> list[Note]:
        if self.chosen_by == "user":
            return []
        bases = self.model.bases
        what = repr(bases[0]) if len(bases) == 1 else f"a QIF of {listing(bases)}"
        notes = [
            info(
                "automatic_correlation", f"The correlation is {what}, chosen from the numbers of clusters and effects."
            )
        ]
        if "fitted" in bases:
            message = "'mixed' would need too much memory for so many clusters and periods, so 'fitted' stands in."
            notes.append(info("fitted_instead", message))
        return notes

    def _by_bic(self, predictions: Predictions) -> tuple[Model, list[Note]]:
        sample, first, options = predictions.completed, predictions.columns[0], self.model.options
        cells = replace(self.model, bases=correlation.BIC_CANDIDATES).collapse(sample, sample.outcome - first, first)
        ranking = rank_by_bic(cells, options.center, options.solver)
        bases, best = ranking[0]
        behind = "; ".join(f"{' + '.join(others)} {score - best:.1f}" for others, score in ranking[1:4])
        chose = f"BIC chose the bases {listing(bases)} from {len(ranking)} candidates"
        runners_up = f" (behind it by: {behind})" if behind else ""
        note = info("bic", f"{chose}{runners_up}. The interval does not allow for this choice.")
        return with_bases(self.model, bases), [note]

    def _fallback(self) -> Note:
        cause = "weights of an estimated covariance give no finite ratio here, so the correlation is 'independence'."
        if self.chosen_by == "design":
            return info("independence_instead", f"The {cause}")
        return warning("independence_instead", f"the {cause}")


def specify(
    data: TrialData, options: Options, randomizing: Randomizing | None = None, trains: bool = True
) -> Specification:
    """Resolve an analysis, or refuse it. `trains` is false if its predictions are made already."""
    randomizing, allocations, notes = randomizing or Randomizing(), None, list[Note]()
    n_listed, permutes = None, randomizing.randomization_test or options.inference == "randomization"
    data = analysed(data, options)
    if permutes:
        refuse_as_received(options)
    if permutes or randomizing.allocations is not None:
        allocations, n_listed = validate_randomizing(data, randomizing, permutes)
    if not permutes and (allocations is not None or randomizing.randomization_draws != DRAWS):
        message = "The allocations and their draws serve only a randomization test, which was not asked for."
        notes.append(info("idle_options", message))
    for grouping in data.sample.groupings:
        validate_grouping(grouping)
    sample, missing_notes = rows_to_model(data) if options.missing_outcomes == "model" else (data.sample, [])
    if options.inference == "randomization" and not sample.known.all():
        raise DesignError(
            "The models of missing outcomes depend on treatment, so the starts cannot be permuted around them. Give "
            "inference='randomization' or missing_outcomes='model', but not both."
        )
    sample = as_received(sample) if options.exposure == "received" else sample
    equations = specify_equations(sample, options)
    notes += exposure_notes(data, options)
    if options.inference == "robust" and sample.known.all() and options.center and options.exposure != "received":
        notes += power_to_gain(equations.model.effects, 1 - options.level, n_listed)
    return replace(
        equations,
        notes=(*missing_notes, *equations.notes, *notes),
        setup=set_up(sample, options) if trains else None,
        randomizing=randomizing,
        allocations=allocations,
        data=data,
    )


def specify_first_step(data: TrialData, options: Options) -> Specification:
    """For predictions that serve other analyses, whose correlation and correction need not be those given here."""
    validate_equations(options, len(data.sample.design.periods))
    plain = specify(data, options.updated({"correlation": "independence", "correction": "md"}))
    return replace(plain, model=replace(plain.model, options=options))


def specify_equations(sample: Sample, options: Options) -> Specification:
    """Resolve the second step alone, for these rows."""
    wanted = validate_equations(options, len(sample.design.periods))
    scale, sample = SCALES[options.scale], sample.as_recorded
    if not isinstance(wanted, str) and "individual" in wanted and not sample.clusters_may_be_people:
        if sample.person is None:
            raise DesignError("The basis 'individual' follows people over time, so the trial needs individual=.")
        if sample.rows_are == "rates":
            raise DesignError("The basis 'individual' counts each row once, so it cannot go with person_time=.")
    effects, notes = require_effects(sample.design, options.structure), list[Note]()
    validate_outcome(sample, options)
    if by_receipt := goes_by_receipt(sample, options):
        validate_receipt(sample, options, wanted)
    if derives(sample, options):
        derivation = derivation_of(sample, options)
        effects, notes = derivation.comparable(options.structure)
        sample = derivation.as_sample(derivation.by_condition(effects), effects.used)
    if scale.boundaries:
        effects, left_out = _with_events(sample, options)
        notes += left_out

    model = Model(effects, options)
    chosen_by: Literal["user", "design", "bic"]
    if not isinstance(wanted, str):
        model, chosen_by = with_bases(model, wanted), "user"
    elif by_receipt:
        covariance = (correlation.automatic_covariance(sample.design.size),)
        model, chosen_by = with_bases(model, covariance if options.exposure == "complier" else INDEPENDENCE), "design"
    elif wanted == "auto":
        model, chosen_by = with_bases(model, automatic_bases(model)), "design"
    else:
        chosen_by = "bic"
    validate_bases(sample, model)
    model.variance.validate(effects, model.bases)
    notes += [*_unidentified(effects), *_option_notes(model), *kind_of(sample).notes(sample, scale)]
    return Specification(sample, model, chosen_by, tuple(notes))


def automatic_bases(model: Model) -> tuple[correlation.BasisSpec, ...]:
    """A covariance, inside a QIF once there are clusters enough. docs/coverage.md has the evidence."""
    effects, named = model.effects, VARIANCES.get(model.options.correction)
    covariance = correlation.automatic_covariance(model.design.size)
    if (named and named.needs_cr2) or effects.pivotal.any():
        return (covariance,)
    treated, compared = effects.support
    plenty = correlation.supports_qif(len(effects.clusters), effects.n_coefficients, treated.min(), compared.min())
    return ("identity", covariance) if plenty else (covariance,)


def with_bases(model: Model, bases: tuple[correlation.BasisSpec, ...]) -> Model:
    """The model with these bases, and with the variance that `correction` stands for beside them."""
    model = replace(model, bases=bases)
    return replace(model, variance=_variance(model))


def _variance(model: Model) -> Variance:
    correction, clusters = model.options.correction, len(model.design.clusters)
    if correction == "published":
        return CR3 if clusters <= PUBLISHED_SMALL_TRIAL and len(model.bases) > 1 else CR0
    if correction != "auto":
        return VARIANCES[correction]
    if not (_suits_cr2(model) and cr2_is_affordable(model.effects, clusters)):
        return CR3
    # An effect by period can rest on few clusters, which only Satterthwaite's degrees of freedom allow for.
    return CR2 if "period" in model.effects.structure.axes else BLEND


def _suits_cr2(model: Model) -> bool:
    is_small = len(model.effects.clusters) <= SMALL_TRIAL
    return is_small and len(model.bases) == 1 and correlation.knows_sizes(model.bases)


def _with_variance_floor(solved: Solved) -> Solved:
    """Where a few cells hold most events, the robust variance of a small trial often sees none of them."""
    if solved.model.options.correction != "auto" or not solved.model.variance.needs_cr2:
        return solved
    robust = solved.estimates.headline().std_error
    floor = math.sqrt(VARIANCE_FLOOR * solved.first.model_based_variance())
    if not floor > robust:
        return solved
    message = (
        "The robust variance came out under half of the model-based one, and was raised to that. It had given a "
        f"standard error of {robust:.3g}."
    )
    notes = (*solved.notes, info("variance_floor", message))
    return replace(solved, estimates=solved.estimates.inflated(floor / robust), notes=notes)


def _with_events(sample: Sample, options: Options) -> tuple[Effects, list[Note]]:
    """The effects that a ratio can have, and a note on the periods that it leaves out."""
    design, scale = sample.design, SCALES[options.scale]
    informative = informative_cells(sample, scale)
    if not identify(design, options.structure, informative).terms:
        raise DesignError("No period with both treated and control clusters has events to compare, as a ratio needs.")
    effects = require_effects(design, options.structure, informative)
    require_events(sample, scale, effects)
    names = [design.period_names[index] for index in np.flatnonzero((sample.usable & ~informative).any(0))]
    if not names:
        return effects, []
    what = ", or ".join(boundary.lack for boundary in scale.boundaries) + "," * (len(scale.boundaries) > 1)
    strata = " in the strata concerned" if len(design.strata) > 1 else ""
    message = f"A period with {what} says nothing about a ratio, so these were left out{strata}: {listing(names, 6)}."
    return effects, [info("periods_without_events", message)]


def _unidentified(effects: Effects) -> list[Note]:
    """The effects that the design does not identify."""
    design = effects.design
    if not effects.left_out:
        return []
    names = [effects.structure.term_name(term, design.period_names) for term in effects.left_out]
    shown = "; ".join(names[:4]) + (f"; and {len(names) - 4:,} more" if len(names) > 4 else "")
    cells = (design.observed & ~effects.used).sum()
    return [
        info(
            "unidentified_effects",
            f"Left out {count(len(names), 'effect')} that cannot be compared with control, "
            f"and the {count(cells, 'cell')} concerned: {shown}.",
        )
    ]


def _option_notes(model: Model) -> list[Note]:
    """Options that cannot act as they stand."""
    options, effects, notes = model.options, model.effects, []
    if effects.residual_df <= 0:
        message = (
            f"{count(effects.n_coefficients, 'effect')} leave no degrees of freedom among {len(effects.clusters)} "
            "clusters, so each interval uses Satterthwaite's."
        )
        notes.append(info("satterthwaite", message))
    for name, owner in {"delay": "delayed", "knots": "spline"}.items():
        if options.effect != owner and getattr(options, name) != getattr(Options, name):
            notes.append(info("idle_options", f"{name} belongs to effect={owner!r}, and did nothing here."))
    if options.effect == "spline" and effects.loadings is None:
        durations = count(effects.n_coefficients, "duration")
        notes.append(info("free_spline", f"There are only {durations}, so the spline gives each an effect of its own."))
    if options.device == "mps":
        notes.append(
            info("cpu_instead", "Apple's GPUs lack double precision, so the equations were solved on the CPU.")
        )
    return notes


def _basis_notes(sample: Sample, model: Model) -> list[Note]:
    """What these bases and their variance come to in this design."""
    design, bases, notes = model.design, model.bases, []
    if by_size := correlation.size_weighted(bases, design.size):
        message = (
            f"The bases {listing(by_size)} give larger clusters more weight, "
            "which shifts the estimate if the effect varies with cluster size."
        )
        notes.append(info("size_weighted_bases", message))
    by_reml = correlation.knows_sizes(bases) and not design.one_person_a_cell
    if correlation.knows_sizes(bases) and not by_reml:
        message = "With one person in each cell, the variance components are fitted by moments, as for 'fitted'."
        notes.append(info("components_by_moments", message))
    if by_reml and has_erratic_rates(sample) and len(sample.outcome) > design.observed.sum():
        message = (
            "Some times are short, or end with their events, so the variance components come from the cells' sums."
        )
        notes.append(info("components_from_sums", message))
    most = reml.clusters_used(len(design.periods)) if by_reml else fitted.MAX_CLUSTERS
    if correlation.covariances(bases) and len(model.effects.clusters) > most:
        message = f"The variance components were fitted to an evenly spaced sample of at most {most:,} clusters."
        notes.append(info("components_from_sample", message))
    if "individual" in bases and (sample.person is None or sample.rows_are == "rates"):
        notes.append(info("individual_basis", "The clusters are people, so the basis 'individual' is 'exchangeable'."))
    if model.options.correction == "auto" and _suits_cr2(model) and not model.variance.needs_cr2:
        notes.append(info("md_instead", "CR2 would need too much memory here, so the correction is 'md'."))
    return notes

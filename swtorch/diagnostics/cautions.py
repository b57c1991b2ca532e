"""What in a fit and its diagnostics needs the reader's attention."""

from dataclasses import replace

import numpy as np
import pandas as pd

from swtorch._utils.words import listing, p_clause
from swtorch.effects.identification import LEFT_OUT, NO_EFFECT, Effects, identify
from swtorch.effects.scales import HAZARD
from swtorch.effects.structures import CONSTANT
from swtorch.equations.components import NOISE_FLOOR
from swtorch.equations.correlation import has_full_rank
from swtorch.equations.estimator import Fit
from swtorch.equations.moments import Moments
from swtorch.equations.solvers import solve
from swtorch.inference.model import Model, Solved
from swtorch.notes import Ids, Note, info, warning
from swtorch.nuisance.guards.shrinking import USELESS
from swtorch.options import Options
from swtorch.outcomes.kinds import kind_of
from swtorch.results.inference import Test
from swtorch.trial.build import TrialData
from swtorch.trial.sample import Sample

LEVEL = 0.05
THIN_FROM_DF = 10  # with fewer, the t interval is wide enough already
NEGLIGIBLE_WEIGHT = 0.01
FEW_CLUSTERS_PER_EQUATION = 10
FEW_ON_A_SIDE, FEW_IN_ALL = 5, 15  # events, in the periods that have both conditions
COSTLY = 1.1  # a ratio of standard errors
TINY = 1 / 10  # of the median cell's size
MOST = 2 / 3
# Differences in the share that is missing: one that matters if it is significant, and one that needs less proof.
NOTICEABLE, GLARING = 0.02, 0.1


def alarms(sample: Sample, solved: Solved) -> list[Note]:
    """What makes a number missing or unsafe to use."""
    model = solved.model
    notes = _qif_alarms(solved)
    if not has_full_rank(model.bases):
        notes.append(
            warning(
                "no_identity",
                "without the basis 'identity', these equations ignore part of the data, and are not the "
                "working correlation of the same name.",
            )
        )
    covariance = solved.first.covariance
    changing = sum(covariance.components.get(name, 0) for name in ("cell", "row", "decay")) if covariance else 1
    if changing < 2 * NOISE_FLOOR and model.design.observed.sum(1).max() > 1:
        notes.append(
            warning(
                "unchanging_residuals",
                "the residuals hardly change over time within clusters, so the interval is very narrow. "
                "Check that the outcome was measured anew in each period.",
            )
        )
    if model.effects.fragile.any():
        notes.append(
            warning(
                "rests_on_one_cluster",
                "no standard error can be given for an effect that rests on one cluster",
                Ids([model.design.clusters[index] for index in np.flatnonzero(model.effects.pivotal)], most=4),
                f", nor for a mean that includes it: {listing(model.effects.names[model.effects.fragile], 4)}. "
                "average() takes the mean of any others.",
            )
        )
    flat = solved.estimates.unsupported & ~model.effects.fragile
    if flat.any():
        notes.append(
            warning(
                "no_variation",
                "no standard error can be given where the residuals do not vary between the clusters compared: "
                f"{listing(model.effects.names[flat], 4)}.",
            )
        )
    eventless = solved.estimates.eventless
    notes += _no_events(model.effects, eventless) or _few_events(sample, model)
    return notes + (_tiny_period(solved) or _tiny_cells(solved))


def _qif_alarms(solved: Solved) -> list[Note]:
    model = solved.model
    notes = []
    if not solved.converged:
        notes.append(
            warning(
                "not_converged",
                "the QIF solver did not converge, so the estimate and its interval cannot be trusted. "
                "Use correlation='mixed', or fewer bases.",
            )
        )
    if solved.first.solution.surplus == 0:
        return notes
    clusters, equations = len(model.effects.clusters), solved.n_equations
    needed = FEW_CLUSTERS_PER_EQUATION * len(model.bases)
    thin = np.minimum(model.effects.support.treated, model.effects.support.compared) < needed
    if clusters < FEW_CLUSTERS_PER_EQUATION * equations:
        notes.append(
            warning(
                "many_equations",
                f"this QIF weighs {equations:,} equations with {clusters:,} clusters. With so few for each, "
                "its interval can be too narrow; correlation='mixed' is safer.",
            )
        )
    elif thin.any():
        notes.append(
            warning(
                "thin_qif",
                f"fewer than {needed} clusters stand on one side of {listing(model.effects.names[thin], 4)}. A QIF can "
                "be biased by so few, above all if the outcome is rare or skewed; correlation='mixed' is safer.",
            )
        )
    return notes


def _no_events(effects: Effects, eventless: np.ndarray) -> list[Note]:
    """Why some effects have no interval: a sandwich sees no variance in outcomes that are all alike."""
    if not eventless.any():
        return []
    message = (
        f"no standard error can be given for {listing(effects.names[eventless], 4)}, since every outcome has the "
        "same value on one side of the comparison, as when no event occurs in the periods that allow one. A mean with "
        "other effects keeps its own, which misses this noise. The randomization test still holds."
    )
    return [warning("no_events", message)]


def _few_events(sample: Sample, model: Model) -> list[Note]:
    """Too few events for a robust interval, which takes its estimate to be about normal."""
    design = sample.design
    compared = design.comparing_cells(model.effects.used, design.exposure.treated)
    treated = design.exposure.treated[design.group]
    for words, table in kind_of(sample).event_counts(sample, model.scale).items():
        in_control, in_treatment = (round(float(table[compared & side].sum())) for side in (~treated, treated))
        # A logarithm is unstable on either side alone. A risk ratio takes none of the non-events.
        as_logarithm = model.scale is HAZARD or any(boundary.counted == words for boundary in model.scale.boundaries)
        if in_control + in_treatment < FEW_IN_ALL or (as_logarithm and min(in_control, in_treatment) < FEW_ON_A_SIDE):
            message = (
                f"the {words} are too few to tell much: {in_control:,} under control and {in_treatment:,} under "
                "treatment, in the periods that have both. The estimate is unstable and its interval is rough. Only "
                "a p-value against no effect under inference='randomization' is sure to hold."
            )
            return [warning("few_events", message)]
    return []


def _tiny_period(solved: Solved) -> list[Note]:
    """A period with hardly any rows, as when an export ends early in it, that brings most of the sampling variance."""
    design, fit = solved.model.design, solved.first
    size = design.size.sum(0)
    period, usual = int(size.argmin()), float(np.median(size))
    if size[period] >= TINY * usual or len(solved.model.effects.terms) == 1:
        return []
    variance = (fit.headline_cell_weights().square() * fit.moments.cells.inverse_size).sum(0)
    if not variance[period] > variance.sum() / 2:
        return []
    message = (
        f"period {design.period_names[period]!r} has {size[period] / usual:.1%} of the usual size, yet an effect that "
        "rests on it counts fully in the mean, and brings most of its noise. If the data begin or end part-way through "
        "that period, leave it out."
    )
    return [warning("tiny_period", message)]


def _tiny_cells(solved: Solved) -> list[Note]:
    """Tiny cells that bring most of the estimate's sampling variance, and move it by most of a standard error."""
    model = solved.model
    fit, design = solved.first, model.design
    cells = fit.moments.cells
    tiny = (cells.size > 0) & (cells.size < TINY * float(np.median(design.size[design.observed])))
    if not tiny.any():
        return []
    weights = fit.headline_cell_weights()
    variance = weights.square() * cells.inverse_size
    move = (weights * fit.moments.residual(fit.solution.beta) * tiny).flatten()
    is_noisy = variance[tiny].sum() > MOST * variance.sum()
    if not (is_noisy and abs(float(move.sum())) > MOST * solved.estimates.headline().std_error):
        return []
    row, period = divmod(int(move.abs().argmax()), cells.n_periods)
    remedy = "estimand='common' with correlation='mixed'" if cells.fullness[row, period] == 1 else "correlation='mixed'"
    return [
        warning(
            "tiny_cells",
            "much of the estimate rests on cells under a tenth of the usual size, above all that of one cluster",
            Ids([design.clusters[model.effects.clusters[row]]]),
            f" in period {design.period_names[period]!r}. {remedy} counts such a cell by what it holds.",
        )
    ]


def idle_equations(solved: Solved) -> list[Note]:
    """Equations that turned out to be redundant, and a solver that then had nothing to weigh."""
    model, notes = solved.model, []
    if model.options.solver != Options.solver and solved.first.solution.surplus == 0:
        message = "solver belongs to a QIF with more equations than effects, and did nothing here."
        notes.append(info("idle_options", message))
    possible = model.effects.n_coefficients * len(model.bases)
    if solved.n_equations < possible:
        message = (
            f"The bases overlap in this design: {solved.n_equations:,} of their {possible:,} "
            "equations are distinct, and the rest were dropped."
        )
        notes.append(info("overlapping_bases", message))
    return notes


def uneven_loss(data: TrialData, options: Options) -> list[Note]:
    """Rows that are dropped more often under one condition than under the other, within periods."""
    sample = data.incomplete
    if sample is None or options.missing_outcomes != "drop":
        return []
    plain = Options(estimand="individual", device=options.device)
    model = Model(identify(sample.design, CONSTANT), plain)
    if not model.effects.terms or model.effects.residual_df < 1:
        return []
    lost = replace(sample, outcome=(~sample.known).astype(float))
    with model.threads():
        gap = model.solve(lost, [np.zeros(len(lost.outcome))]).estimates.headline()
    smallest_gap = NOTICEABLE if gap.p_value < 0.05 else GLARING
    if gap.p_value > 0.2 or abs(gap.estimate) < smallest_gap:
        return []
    evidence = "" if np.isnan(gap.p_value) else f" ({p_clause(gap.p_value)})"
    message = (
        f"outcomes are missing {'more' if gap.estimate > 0 else 'less'} often under treatment, by "
        f"{100 * abs(gap.estimate):.0f} percentage points{evidence}. Leaving those rows out can bias the estimate; "
        "missing_outcomes='model' allows for what the covariates explain."
    )
    return [warning("uneven_missing_outcomes", message)]


def all_alike(sample: Sample, model: Model, eventless: np.ndarray) -> list[Note]:
    """The other conditions whose outcomes do not vary. They keep their intervals."""
    if eventless.all() or sample.derived:
        return []
    effects = model.effects
    term = np.where(model.design.per_group(effects.compared) > 0, effects.term, LEFT_OUT)
    of_groups = {
        "least": sample.over_groups(np.fmin, sample.outcome, np.nan),
        "greatest": sample.over_groups(np.fmax, sample.outcome, np.nan),
        "rows": sample.over_groups(np.add, sample.known, 0),
    }
    table = pd.DataFrame({name: own.ravel() for name, own in of_groups.items()})
    extremes = table.groupby(term.ravel()).agg({"least": "min", "greatest": "max", "rows": "sum"})
    extremes = extremes.drop([LEFT_OUT, *np.flatnonzero(eventless)], errors="ignore")
    alike = extremes.index[(extremes["least"] == extremes["greatest"]) & (extremes["rows"] > 1)]
    pooled = model.effects.throughout(np.isin(np.arange(len(eventless)), alike))
    alike = [index for index in alike if index == NO_EFFECT or pooled[index]]
    names = ["control" if index == NO_EFFECT else model.effects.names[index] for index in alike]
    if not names:
        return []
    message = (
        f"every outcome has the same value under {listing(names, 4)}. Intervals that involve these miss "
        "that part of the noise, and can be far too narrow."
    )
    return [warning("no_events", message)]


def cost_of_equal_weights(solved: Solved) -> list[Note]:
    """Both standard errors come from the sizes and the variance components, so neither knows the estimated effect."""
    model = solved.model
    fit, estimand = solved.first, model.estimand
    cells, covariance = fit.moments.cells, fit.covariance
    if estimand.by_precision or covariance is None or not covariance.knows_sizes:
        return []
    common = replace(cells, by_precision=True)
    moments = Moments(common, [covariance.basis(common)], model.options.center)
    least_variance = covariance.variance(cells, Fit(moments, solve(moments), covariance).headline_cell_weights())
    own_variance = covariance.variance(cells, fit.headline_cell_weights())
    ratio = (own_variance / least_variance) ** 0.5
    if not ratio > COSTLY:
        return []
    message = (
        f"The clusters differ in size, so counting each {estimand.unit} equally should give a standard error about "
        f"{ratio - 1:.0%} larger than estimand='common' would. That one weighs clusters by their precision, as a mixed "
        "model does, and so assumes that the effect does not vary with cluster size. Choose by the question, and not "
        "by the results."
    )
    return [info("cost_of_equal_weights", message)]


def thin_support(solved: Solved) -> list[Note]:
    """Clusters minus effects overstates the degrees of freedom when a few clusters carry an estimate."""
    model = solved.model
    df = solved.estimates.df
    if not isinstance(df, float) or df < THIN_FROM_DF:
        return []
    advice = f"so {df:,.0f} degrees of freedom can make the interval too narrow. correction='kc' allows for that."
    share = solved.first.headline_cell_weights().square().sum(1)
    effective_clusters = float(share.sum() ** 2 / share.square().sum())
    if effective_clusters < min(4, df / 4):
        return [warning("few_clusters", f"the estimate rests on about {effective_clusters:.0f} clusters, {advice}")]
    pooled = model.effects.loadings is not None
    thin = [] if pooled else model.effects.names[model.effects.support.treated == 2].tolist()
    return [info("two_clusters", f"Only two treated clusters bear on {listing(thin, 4)}, {advice}")] if thin else []


def poor_predictions(r_squared: float) -> list[Note]:
    """Predictions that nothing has shrunk: supplied ones, or those of `debias=False`."""
    if not r_squared < 1 - USELESS:
        return []
    message = (
        f"the predictions are worse than the period means (R-squared {r_squared:.2f}), which widens the interval. "
        "Look for outlying covariates, or use learner='none'."
    )
    return [warning("poor_predictions", message)]


def disagreement(test: Test | None) -> list[Note]:
    """A QIF whose goodness of fit is poor."""
    if not test or test.p_value >= LEVEL:
        return []
    return [
        warning(
            "equations_disagree",
            f"the QIF's equations disagree ({p_clause(test.p_value)}). The effect may vary "
            "with time or with cluster size in a way that the model leaves out.",
        )
    ]


def varies_with_size(test: Test | None) -> list[Note]:
    """A sign that the effect is not common to all clusters."""
    if not test or test.p_value >= LEVEL:
        return []
    message = (
        f"the effect seems to vary with cluster size ({p_clause(test.p_value)}), and then the common estimate is no "
        "average over clusters or over people. The estimands 'cluster' and 'individual' are."
    )
    return [warning("effect_varies_with_size", message)]


def varies_with_time(tests: dict[str, Test], weights: pd.DataFrame | None, by_receipt: bool) -> list[Note]:
    """Signs that a constant effect is wrong, and how much that would matter."""
    notes = [
        warning(
            "effect_varies",
            f"the data disagree with a constant effect, since it varies with {structure} "
            f"({p_clause(test.p_value)}). The constant estimate may mislead: use effect={structure!r}"
            f"{', as assigned' * by_receipt}.",
        )
        for structure, test in tests.items()
        if test.p_value < LEVEL
    ]
    if weights is None:
        return notes
    for axis in ("duration", "period"):
        total = weights.groupby(axis, sort=axis == "duration")["weight"].sum()
        negative = total[total < -1e-9]
        if negative.sum() < -NEGLIGIBLE_WEIGHT:
            notes.append(
                info(
                    "negative_weights",
                    f"This estimate puts negative weight ({negative.sum():.2f} of a total of 1) on {axis} "
                    f"{listing(negative.index.tolist(), 6)}. That matters only if the effect varies with {axis}.",
                )
            )
    return notes

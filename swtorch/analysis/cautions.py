"""What in a fit and its diagnostics needs the reader's attention."""

import numpy as np
import pandas as pd

from swtorch._utils.words import count, listing
from swtorch.analysis import events, sizes
from swtorch.analysis.model import EffectModel, Estimates
from swtorch.display.text import p_clause
from swtorch.equations.components import NOISE_FLOOR
from swtorch.equations.correlation import COVARIANCES
from swtorch.notes import Ids, Note, info, warning
from swtorch.nuisance.harm import USELESS
from swtorch.options import Options
from swtorch.results.inference import Test
from swtorch.results.method import Method
from swtorch.trial.sample import Sample

LEVEL = 0.05
THIN_FROM_DF = 10  # with fewer, the t interval is wide enough already
NEGLIGIBLE_WEIGHT = 0.01
FEW_CLUSTERS_PER_EQUATION = 10


def alarms(sample: Sample, model: EffectModel, estimates: Estimates) -> list[Note]:
    """What makes a number missing or unsafe to use."""
    notes = _qif_alarms(model, estimates)
    if not {"identity", "period", *COVARIANCES} & set(estimates.bases):
        notes.append(
            warning(
                "no_identity",
                "without the basis 'identity', these equations ignore part of the data, and are not the "
                "working correlation of the same name.",
            )
        )
    covariance = estimates.first.covariance
    if covariance and sum(covariance.components.get(name, 0) for name in ("cell", "row", "decay")) < 2 * NOISE_FLOOR:
        notes.append(
            warning(
                "unchanging_residuals",
                "the residuals hardly change over time within clusters, so the interval is very narrow. "
                "Check that the outcome was measured anew in each period.",
            )
        )
    if model.fragile.any():
        notes.append(
            warning(
                "rests_on_one_cluster",
                "no standard error can be given for an effect that rests on one cluster",
                Ids([model.design.clusters[index] for index in np.flatnonzero(model.pivotal)], most=4),
                f", nor for a mean that includes it: {listing(model.term_names[model.fragile], 4)}. "
                "average() takes the mean of any others.",
            )
        )
    flat = estimates.inference.unsupported & ~model.fragile
    if flat.any():
        notes.append(
            warning(
                "no_variation",
                "no standard error can be given where the residuals do not vary between the clusters compared: "
                f"{listing(model.term_names[flat], 4)}.",
            )
        )
    eventless = estimates.inference.eventless
    notes += events.withheld(model, eventless) or events.few_events(sample, model)
    return notes + sizes.tiny_cells(model, estimates)


def _qif_alarms(model: EffectModel, estimates: Estimates) -> list[Note]:
    notes = []
    if not estimates.converged:
        notes.append(
            warning(
                "not_converged",
                "the QIF solver did not converge, so the estimate and its interval cannot be trusted. "
                "Use correlation='mixed', or fewer bases.",
            )
        )
    if estimates.first.solution.surplus == 0:
        return notes
    clusters, equations = len(model.clusters), estimates.n_equations
    needed = FEW_CLUSTERS_PER_EQUATION * len(estimates.bases)
    thin = np.minimum(model.support.treated, model.support.compared) < needed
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
                f"fewer than {needed} clusters stand on one side of {listing(model.term_names[thin], 4)}. A QIF can "
                "be biased by so few, above all if the outcome is rare or skewed; correlation='mixed' is safer.",
            )
        )
    return notes


def left_out(model: EffectModel) -> list[Note]:
    """The effects that the design does not identify."""
    design, effects = model.design, model.effects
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


def other_question(method: Method) -> list[Note]:
    """Predictions that were made for another effect or estimand."""
    if not method.crossfit_for:
        return []
    settings = " and ".join(f"{name}={value!r}" for name, value in method.crossfit_for.items())
    message = f"The predictions were cross-fitted for {settings}, so the numbers differ a little from those of fit."
    return [info("crossfit_for", message)]


def remarks(model: EffectModel, estimates: Estimates, method: Method) -> list[Note]:
    """What is worth knowing about the equations, and no cause for alarm."""
    notes, effects = [], model.effects.n_coefficients
    if model.residual_df <= 0:
        notes.append(
            info(
                "satterthwaite",
                f"{count(effects, 'effect')} leave no degrees of freedom among {len(model.clusters)} clusters, "
                "so each interval uses Satterthwaite's.",
            )
        )
    options, defaults = model.options, Options()
    owners = {"delay": "delayed", "knots": "spline"}
    for name, owner in owners.items():
        if options.effect != owner and getattr(options, name) != getattr(defaults, name):
            notes.append(info("idle_options", f"{name} belongs to effect={owner!r}, and did nothing here."))
    if options.solver != defaults.solver and estimates.first.solution.surplus == 0:
        notes.append(
            info("idle_options", "solver belongs to a QIF with more equations than effects, and did nothing here.")
        )
    if method.outcome_kind == "rate" and model.scale.is_ratio:
        message = "A rate ratio is a hazard ratio only if the hazard is constant over each person's follow-up."
        notes.append(info("rate_ratio", message))
    if options.effect == "spline" and model.effects.loadings is None:
        message = f"There are only {count(effects, 'duration')}, so the spline gives each an effect of its own."
        notes.append(info("free_spline", message))
    possible = effects * len(estimates.bases)
    if estimates.n_equations < possible:
        notes.append(
            info(
                "overlapping_bases",
                f"The bases overlap in this design: {estimates.n_equations:,} of their {possible:,} "
                "equations are distinct, and the rest were dropped.",
            )
        )
    if method.size_weighted_bases:
        notes.append(
            info(
                "size_weighted_bases",
                f"The bases {listing(method.size_weighted_bases)} give larger clusters more weight, "
                "which shifts the estimate if the effect varies with cluster size.",
            )
        )
    return notes


def thin_support(model: EffectModel, estimates: Estimates) -> list[Note]:
    """Clusters minus effects overstates the degrees of freedom when a few clusters carry an estimate."""
    df = estimates.inference.df
    if not isinstance(df, float) or df < THIN_FROM_DF:
        return []
    advice = f"so {df:,.0f} degrees of freedom can make the interval too narrow. correction='kc' allows for that."
    share = estimates.first.headline_cell_weights().square().sum(1)
    effective_clusters = float(share.sum() ** 2 / share.square().sum())
    if effective_clusters < min(4, df / 4):
        return [warning("few_clusters", f"the estimate rests on about {effective_clusters:.0f} clusters, {advice}")]
    pooled = model.effects.loadings is not None
    thin = [] if pooled else model.term_names[model.support.treated == 2].tolist()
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


def varies_with_time(tests: dict[str, Test], weights: pd.DataFrame | None) -> list[Note]:
    """Signs that a constant effect is wrong, and how much that would matter."""
    notes = [
        warning(
            "effect_varies",
            f"the data disagree with a constant effect, since it varies with {structure} "
            f"({p_clause(test.p_value)}). The constant estimate may mislead: use effect={structure!r}.",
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

"""Options that cannot go together, or with a design. `specification.py` asks before any training."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from swtorch._utils.devices import memory_advice, validate_device
from swtorch._utils.words import listing
from swtorch.effects.scales import SCALES
from swtorch.equations import correlation
from swtorch.equations.links import NoSolutionError
from swtorch.errors import DesignError
from swtorch.inference.model import INDEPENDENCE, Model
from swtorch.inference.variances import VARIANCES
from swtorch.nuisance.learners import is_named, make_learner
from swtorch.nuisance.prior.model import load_prior
from swtorch.options import Options
from swtorch.trial.sample import Sample


def validate_options(options: Options) -> None:
    """Refuse what is wrong for any trial: unknown learners, bases and devices, and options that exclude each other."""
    if not is_named(options.learner, "auto"):
        make_learner(options.learner)
    if options.prior is not None:
        load_prior(options.prior)
    validate_equations(options, n_periods=None)


def validate_equations(options: Options, n_periods: int | None) -> correlation.Wanted:
    """Refuse options of the second step that are unknown or exclude each other, and return the bases that they name."""
    validate_device(options.device)
    corrections = ["auto", *VARIANCES, "published"]
    if options.correction not in corrections:
        raise ValueError(f"correction must be one of {listing(corrections, 20)}, not {options.correction!r}.")
    wanted, named = correlation.parse(options.correlation, n_periods), VARIANCES.get(options.correction)
    is_qif = wanted == "bic" if isinstance(wanted, str) else len(wanted) > 1
    if named and named.needs_cr2 and is_qif:
        raise DesignError(
            f"correction={options.correction!r} is defined for a single basis, such as 'mixed'. A QIF takes 'md'."
        )
    if SCALES[options.scale].is_ratio and not options.center:
        raise DesignError(f"scale={options.scale!r} needs each period's level, so it cannot go with center=False.")
    if options.inference == "randomization" and not options.center:
        raise DesignError("inference='randomization' takes out each period's level, so it cannot go with center=False.")
    if options.margin is not None:
        SCALES[options.scale].validate_margin(options.margin)
    return wanted


def validate_receipt(sample: Sample, options: Options, wanted: correlation.Wanted) -> None:
    """Refuse what an effect of each row's receipt cannot go with."""
    is_complier = options.exposure == "complier"
    subject = "The complier effect" if is_complier else "Where people in a cell differ, the effect as received"
    bases = {INDEPENDENCE, *((own,) for own in correlation.COVARIANCES if is_complier)}
    needs = {
        "is a constant one, so it takes effect='constant'": options.effect == "constant",
        "is a difference of means or risks, so it takes scale='difference', and no time=": (
            options.scale == "difference" and sample.times is None
        ),
        "needs each period's level, so it cannot go with center=False": options.center,
        "needs the outcomes themselves, so it cannot go with missing_outcomes='model'": sample.known.all(),
        f"takes the correlations 'auto' and {listing(map(correlation.keyword, map(list, sorted(bases))))} alone": (
            wanted == "auto" or (not isinstance(wanted, str) and tuple(correlation.names(wanted)) in bases)
        ),
        "takes the correction 'md' or 'none'": is_complier or options.correction not in ("kc", "blend"),
    }
    for need, is_met in needs.items():
        if not is_met:
            raise DesignError(f"{subject} {need}.")


def validate_qif(model: Model) -> None:
    """Refuse a QIF for an effect that rests on one cluster."""
    effects = model.effects
    if len(model.bases) > 1 and effects.pivotal.any():
        raise DesignError(
            f"A QIF would weigh up to {len(model.bases) * effects.n_coefficients:,} equations by their spread between "
            f"{len(effects.clusters):,} clusters, but an effect rests on one cluster. Use correlation='mixed', "
            "or a simpler effect structure."
        )


def validate_bases(sample: Sample, model: Model) -> None:
    """Refuse bases that give too many equations for the clusters, or too few for the effects."""
    validate_qif(model)
    equations, clusters = len(model.bases) * model.effects.n_coefficients, len(model.effects.clusters)
    if (len(model.bases) > 1 and equations >= clusters) or not correlation.has_full_rank(model.bases):
        # Only the equations themselves tell how many are distinct. Predictions do not change that, so none are needed.
        filled = replace(sample, outcome=np.where(sample.known, sample.outcome, np.nanmean(sample.outcome)))
        with suppress(NoSolutionError), memory_advice(), model.threads():
            model.fit(filled, np.zeros(len(sample.outcome)))

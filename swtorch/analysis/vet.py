"""Refuse whatever can be refused without looking at outcomes, before a long wait and not after it."""

from swtorch.analysis.model import EffectModel
from swtorch.devices import resolve_device
from swtorch.effects.identification import require_effects
from swtorch.equations import correlation
from swtorch.errors import DesignError
from swtorch.nuisance.learners import is_named, make_learner
from swtorch.nuisance.setup import Setup, set_up
from swtorch.options import SINGLE_BASIS_CORRECTIONS, Options
from swtorch.trial.sample import Sample


def vet_options(options: Options) -> None:
    """What is wrong for any trial: unknown learners, bases and devices, and options that exclude each other."""
    if not is_named(options.learner, "auto"):
        make_learner(options.learner)
    _vet_equations(options, n_periods=None)


def vet_model(sample: Sample, options: Options) -> EffectModel:
    """The model that the options describe, if this trial can estimate it."""
    design = sample.design
    wanted = _vet_equations(options, len(design.periods))
    follows_people = not isinstance(wanted, str) and "individual" in wanted
    if follows_people and sample.person is None and design.size.max() > 1:
        raise DesignError("The basis 'individual' follows people over time, so the trial needs individual=.")
    return EffectModel(design, require_effects(design, options.structure), options)


def vet_analysis(sample: Sample, options: Options) -> Setup:
    """How this trial would be cross-fitted, if both steps of the analysis can run."""
    vet_model(sample, options)
    return set_up(sample, options)


def _vet_equations(options: Options, n_periods: int | None) -> correlation.Wanted:
    resolve_device(options.device)
    wanted = correlation.parse(options.correlation, n_periods)
    is_qif = wanted == "bic" if isinstance(wanted, str) else len(wanted) > 1
    if options.correction in SINGLE_BASIS_CORRECTIONS and is_qif:
        raise DesignError(
            f"correction={options.correction!r} is defined for a single basis, such as 'mixed'. A QIF takes 'md'."
        )
    return wanted

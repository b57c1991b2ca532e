"""Which numbers an analysis derives from its outcomes, if any."""

import numpy as np

from swtorch.effects.estimands import ESTIMANDS
from swtorch.effects.scales import HAZARD, RESTRICTED_MEAN, SCALES, WIN
from swtorch.effects.standardising import standard_weights
from swtorch.equations.cells import fullness
from swtorch.errors import DataError, DesignError
from swtorch.options import Options
from swtorch.outcomes.derived.derivation import Derivation
from swtorch.outcomes.derived.hazard import Hazard
from swtorch.outcomes.derived.horizon import MeanTime, Risk
from swtorch.outcomes.derived.wins import Wins
from swtorch.outcomes.kinds import validate_scale
from swtorch.trial.sample import Sample


def derives(sample: Sample, options: Options) -> bool:
    """Whether the equations see other numbers than the outcomes."""
    return sample.times is not None or options.scale == WIN.name


def validate_outcome(sample: Sample, options: Options) -> None:
    """Refuse the options that do not suit the outcome that was read."""
    scale = SCALES[options.scale]
    validate_scale(sample, scale)
    if sample.times is None and options.horizon is not None:
        raise DataError("horizon= is for a time to event, so the outcome needs time= (--time).")
    if options.crossing == "censor" and (sample.times is None or sample.entries is None):
        raise DataError("crossing='censor' needs time= (--time), and the date on which it began in entry= (--entry).")
    if sample.times is not None and options.horizon is None and scale is not HAZARD:
        raise DataError(f"For a time to event, scale={scale.name!r} needs the time to compare by, as horizon=.")
    if derives(sample, options) and not options.center:
        raise DesignError("Times to event and ranks are compared within periods, so they cannot go with center=False.")
    if derives(sample, options) and not sample.known.all():
        raise DesignError(
            "Risk sets and ranks are made of the outcomes that were seen, so missing_outcomes='model' cannot go with "
            "time= or scale='win'. Those rows must be left out."
        )


def cell_weights(sample: Sample, options: Options) -> np.ndarray:
    """(clusters, periods) Each person counts as under the estimand."""
    return standard_weights(sample.design, ESTIMANDS[options.estimand], fullness(sample.design.size))


def derivation_of(sample: Sample, options: Options) -> Derivation:
    """For the outcomes that were read."""
    scale, censors, weight = SCALES[options.scale], options.crossing == "censor", cell_weights(sample, options)
    if scale is WIN:
        return Wins(sample, weight)
    if scale is HAZARD:
        return Hazard(sample, weight, options.horizon, censors)
    assert options.horizon is not None
    return (MeanTime if scale is RESTRICTED_MEAN else Risk)(sample, weight, options.horizon, censors)

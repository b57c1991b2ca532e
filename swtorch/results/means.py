"""The outcome under each condition."""

from dataclasses import dataclass
from math import nan

from swtorch.results.inference import Contrast


@dataclass(frozen=True)
class Means:
    """The mean, risk or rate under each condition, standardised to all the clusters and periods analysed.

    Attributes
    ----------
    control : float
        What it would have been with no cell treated, with the weights of the estimand.
    treated : float
        What the headline effect makes of that, so that the two give back the estimate.
    difference, ratio : Contrast or None
        The headline of the same analysis on those scales. On another scale than its own that is a separate fit, and so
        not exactly what the two means give. The ratio is None unless the outcome is binary or a rate or the analysis
        asked for it, and where events are too few.
    """

    control: float = nan
    treated: float = nan
    difference: Contrast | None = None
    ratio: Contrast | None = None

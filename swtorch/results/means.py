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
        The mean had no cluster-period been treated, with the weights of the estimand.
    treated : float
        The control mean with the headline effect applied, so that the two give back the estimate.
    difference : Contrast or None
        The headline of the same analysis as a difference. On another scale than the analysis's own this is a
        separate fit, and so not exactly what the two means give. None if that fit cannot be made.
    ratio : Contrast or None
        The same as a ratio. It is given for a binary outcome, a rate, or an analysis on a ratio scale, and is None
        otherwise or where events are too few.
    """

    control: float = nan
    treated: float = nan
    difference: Contrast | None = None
    ratio: Contrast | None = None

"""The outcome under each condition."""

from dataclasses import dataclass
from math import nan

from swtorch.results.inference import Contrast


@dataclass(frozen=True)
class Means:
    """The mean, risk or rate under each condition: standardised to the clusters and periods analysed, and observed.

    Attributes
    ----------
    control : float
        The mean had no cluster-period been treated, with the weights of the estimand.
    treated : float
        The control mean with the headline effect applied, so that the two give back the estimate.
    difference : Contrast or None
        `treated` less `control`. On the scale of the analysis it is the headline, and on another its standard error
        is by the delta method.
    ratio : Contrast or None
        The same as a ratio. It is given for a binary outcome, a rate, or an analysis on a ratio scale, and is None
        otherwise or where either mean is 0.
    observed_control, observed_treated : float
        The plain means of the outcomes under each condition. They differ by the passing of time as well.
    all_periods : bool
        Whether `control` and `treated` are standardised to all periods. If that takes a risk that cannot be, only
        the periods that have both conditions count.
    """

    control: float = nan
    treated: float = nan
    difference: Contrast | None = None
    ratio: Contrast | None = None
    observed_control: float = nan
    observed_treated: float = nan
    all_periods: bool = True

"""The intracluster correlation and its relatives."""

from dataclasses import dataclass
from math import nan


@dataclass(frozen=True)
class ICC:
    """How alike outcomes are, under a mixed model with random intercepts for clusters, cells and any people followed.

    The model is fitted by REML, with the periods, the strata and the effects as fixed. For a binary outcome these are
    correlations of the 0s and 1s, and not on a logistic scale. What the data cannot tell is NaN.

    Attributes
    ----------
    icc : float
        The correlation of two people of a cluster in the same period. It needs cells with several rows, or counts.
    cac : float
        The cluster autocorrelation: the correlation of two people in different periods, over `icc`.
    iac : float
        In a cohort, the individual autocorrelation: that of a person's departures from the cell, between two periods.
    sd : float
        The total standard deviation of a person's outcome.
    between_periods : float
        The correlation of a cluster's means in two periods, at the trial's cell sizes.
    adjusted : ICC or None
        The same for the outcome less its prediction. None within `adjusted` itself.
    """

    icc: float = nan
    cac: float = nan
    iac: float = nan
    sd: float = nan
    between_periods: float = nan
    adjusted: "ICC | None" = None

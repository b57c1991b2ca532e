"""The diagnostics of an analysis, with the intracluster correlation and the means under each condition."""

from dataclasses import dataclass, field
from math import nan

import pandas as pd

from swtorch.notes import Note
from swtorch.results.inference import Contrast, Test


@dataclass(frozen=True)
class ICC:
    """How alike outcomes are, under a mixed model with random intercepts for clusters, cells and any people followed.

    The model is fitted by REML, with the periods, the strata and the effects as fixed. For a binary outcome these are
    correlations of the 0s and 1s, and not on a logistic scale. What is not identified is NaN.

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
    conf_low, conf_high : float
        The limits of `icc` at the analysis's level, by profile likelihood. `adjusted` has none.
    """

    icc: float = nan
    cac: float = nan
    iac: float = nan
    sd: float = nan
    between_periods: float = nan
    adjusted: "ICC | None" = None
    conf_low: float = nan
    conf_high: float = nan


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
        The plain means of the outcomes under each condition. Their difference is confounded with the period.
    all_periods : bool
        Whether `control` and `treated` are standardised to all periods. If that implies an impossible risk or
        rate, only the periods that have both conditions count.
    """

    control: float = nan
    treated: float = nan
    difference: Contrast | None = None
    ratio: Contrast | None = None
    observed_control: float = nan
    observed_treated: float = nan
    all_periods: bool = True


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Checks on an analysis, as `Result.diagnostics` gives them.

    Attributes
    ----------
    independence : Contrast
        The headline effect from the same predictions, under working independence.
    structure_tests : dict of Test
        For a constant effect, the tests against an effect that varies with "duration" and with "period".
        Under the estimand "common", also that against one that varies with "cluster size". For a hazard ratio,
        that of proportional hazards, under "follow-up time". Where treatment stops, that of "carry-over".
    goodness_of_fit : Test or None
        For a quadratic inference function (QIF), the test that its estimating equations agree with one another.
    weights : DataFrame or None
        For a constant effect, the `weight` that it puts on the true effect at each `period` and `duration`.
    balance : DataFrame
        Each covariate's mean in each sequence.
    balance_by_period : DataFrame
        Each covariate's mean in each period's treated and control clusters.
    outcomes : DataFrame
        The mean outcome of each sequence in each period.
    influence : DataFrame
        Each cluster's influence: about how far the headline effect would fall without it.
    r_squared : DataFrame
        The share of each period's outcome variance that the predictions explain, the effect aside.
    overall_r_squared : float
        The same over all periods.
    icc : ICC
        The intracluster correlation.
    means : Means
        The outcome under each condition. A hazard ratio and win odds have none.
    characteristics : DataFrame or None
        Each covariate's `mean` and `sd` under each `condition`, over its `people`, of whom some may be `missing` it.
    missing_outcomes : DataFrame or None
        If any outcome is missing, the `share` of `rows` that lack one in each `period` under each `condition`.
    incidence : DataFrame or None
        For a time to event, each `condition`'s `risk` by each `time`, with `conf_low`, `conf_high` and the number
        `at_risk`. It is standardised over the periods in `incidence_periods`, and not adjusted for covariates.
    incidence_periods : list of str
        Those that have both conditions, and follow both for long enough.
    distribution : DataFrame or None
        For win odds, the `n` at each `level` under each `condition` in the periods that have both, and their `share`,
        standardised likewise.
    warnings : tuple of Note
        What in these needs attention. They are among the result's notes too.
    """

    independence: Contrast
    structure_tests: dict[str, Test]
    goodness_of_fit: Test | None
    weights: pd.DataFrame | None
    balance: pd.DataFrame
    balance_by_period: pd.DataFrame
    outcomes: pd.DataFrame
    influence: pd.DataFrame
    r_squared: pd.DataFrame
    overall_r_squared: float
    warnings: tuple[Note, ...]
    icc: ICC = field(default_factory=ICC)
    means: Means = field(default_factory=Means)
    characteristics: pd.DataFrame | None = None
    missing_outcomes: pd.DataFrame | None = None
    incidence: pd.DataFrame | None = None
    incidence_periods: list[str] = field(default_factory=list)
    distribution: pd.DataFrame | None = None

"""Checks on an analysis."""

from dataclasses import dataclass, field

import pandas as pd

from swtorch.notes import Note
from swtorch.results.icc import ICC
from swtorch.results.inference import Contrast, Test
from swtorch.results.means import Means


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Checks on an analysis, as `Result.diagnostics` gives them.

    Attributes
    ----------
    independence : Contrast
        The headline effect from the same predictions, under working independence.
    structure_tests : dict of Test
        For a constant effect, the tests against an effect that varies with "duration" and with "period".
        Under the estimand "common", also that against one that varies with "cluster size".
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
        The outcome under each condition.
    characteristics : DataFrame or None
        Each covariate's `mean` and `sd` under each `condition`, over its `people`, of whom some may be `missing` it.
    missing_outcomes : DataFrame or None
        If any outcome is missing, the `share` of `rows` that lack one in each `period` under each `condition`.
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

"""Intervals, tests and their degrees of freedom."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from swtorch._utils.settings import USUAL_LEVEL, checked_level
from swtorch.effects.scales import SCALES


@dataclass(frozen=True)
class Denominator:
    """The noise of the uptake, by which a complier effect was divided. Anderson and Rubin's test allows for it."""

    variance: float  # of the uptake over its estimate
    covariance: float  # of that with the effect


@dataclass(frozen=True)
class Contrast:
    """A weighted sum of effects. What cannot be estimated is NaN.

    Attributes
    ----------
    estimate : float
        The sum. Ratios are summed as logarithms, and the estimate and its limits are then ratios again.
    std_error : float
        Its standard error, or for a ratio that of its logarithm.
    df : float
        The degrees of freedom of its t distribution.
    scale : str
        The scale of the effects, as `fit` names it.
    level : float
        The confidence level that its interval has unless another is asked for.

    Examples
    --------
    >>> low, high = Contrast(estimate=1.0, std_error=0.5, df=10).conf_int()
    >>> round(low, 3), round(high, 3)
    (-0.114, 2.114)
    """

    estimate: float
    std_error: float
    df: float
    scale: str = "difference"
    level: float = field(default=USUAL_LEVEL, repr=False)
    _denominator: Denominator | None = field(default=None, repr=False)

    @property
    def coefficient(self) -> float:
        """The estimate, or for a ratio its logarithm."""
        return float(SCALES[self.scale].coefficient(self.estimate))

    @property
    def statistic(self) -> float:
        """The t statistic, which is `coefficient` over `std_error`; for a complier effect, that of assignment."""
        return statistic_at(self, 0.0)

    @property
    def p_value(self) -> float:
        """The two-sided p-value of the t test against no effect."""
        return float(2 * special.stdtr(self.df, -abs(self.statistic)))

    def conf_int(self, level: float | None = None) -> tuple[float, float]:
        """The confidence interval.

        Parameters
        ----------
        level : float, optional
            The confidence level. By default that of the analysis.

        Returns
        -------
        tuple of float
            The lower and the upper limit.
        """
        level = self.level if level is None else checked_level(level)
        quantile = float(special.stdtrit(self.df, (1 + level) / 2))
        centre, margin = self.coefficient, quantile * self.std_error
        if noise := self._denominator:  # the effects at which `statistic_at` is that quantile
            if (firmness := 1 - quantile**2 * noise.variance) <= 0:
                return -math.inf, math.inf
            centre -= quantile**2 * noise.covariance / firmness
            margin = math.hypot(margin * math.sqrt(firmness), quantile**2 * noise.covariance) / firmness
        with np.errstate(over="ignore"):
            low, high = SCALES[self.scale].shown(centre + np.array([-margin, margin])).tolist()
        return low, high

    def to_dict(self, level: float | None = None) -> dict[str, float]:
        """The estimate, its test and its interval as plain values.

        Parameters
        ----------
        level : float, optional
            The confidence level. By default that of the analysis.

        Returns
        -------
        dict
            `estimate`, `std_error`, `statistic`, `p_value`, `conf_low`, `conf_high` and `df`.
        """
        low, high = self.conf_int(level)
        tested = {"statistic": self.statistic, "p_value": self.p_value, "conf_low": low, "conf_high": high}
        return {"estimate": self.estimate, "std_error": self.std_error, **tested, "df": self.df}


def statistic_at(contrast: Contrast, supposed: float) -> float:
    """The t statistic against a supposed coefficient."""
    distance, noise = contrast.coefficient - supposed, contrast._denominator  # noqa: SLF001
    if noise is None:
        return distance / contrast.std_error
    variance = contrast.std_error**2 + 2 * distance * noise.covariance + distance**2 * noise.variance
    return distance / math.sqrt(max(variance, 1e-300))


@dataclass(frozen=True)
class Compliance:
    """The two effects of assignment whose ratio is a complier effect."""

    on_outcome: Contrast
    on_receipt: Contrast
    denominator: Denominator


@dataclass(frozen=True)
class Test:
    """An F test or a chi-squared test, or the one-sided test of non-inferiority.

    Attributes
    ----------
    null : str
        The hypothesis, in words.
    statistic : float
        The value of F or of chi-squared. For non-inferiority, the standard errors by which the margin is cleared.
    df : float
        The degrees of freedom; for F, those of its numerator.
    df_denominator : float or None
        The degrees of freedom of F's denominator, or None for any other test.
    p_value : float
        The chance of a larger statistic under the hypothesis.
    """

    __test__ = False  # keeps pytest from collecting it in users' test suites

    null: str
    statistic: float
    df: float
    df_denominator: float | None
    p_value: float


@dataclass(frozen=True, eq=False)
class Satterthwaite:
    """What fixes the degrees of freedom of any contrast under the working covariance; see equations/cr2.py."""

    own: np.ndarray  # (clusters, effects, effects)
    through_fit: np.ndarray  # (clusters, coefficients, effects)
    through_data: np.ndarray  # as through_fit
    omega: np.ndarray  # (coefficients, coefficients)

    def df(self, weights: np.ndarray) -> float:
        """trace(F)^2 / trace(F^2), where F = diag(own) + left right' is the covariance of the clusters' influences."""
        own = ((self.own @ weights) ** 2).sum(1)
        fit = self.through_fit @ weights
        data = self.through_data @ weights
        left = np.hstack([fit, -data])
        right = np.hstack([fit @ self.omega - data, fit])
        diagonal = (left * right).sum(1)
        # The square of either product has the same trace, so take the smaller one.
        product = left @ right.T if len(left) < left.shape[1] else right.T @ left
        trace = (own + diagonal).sum()
        trace_of_square = own @ own + 2 * own @ diagonal + (product * product.T).sum()
        return float(trace**2 / trace_of_square)


def hotelling(value: np.ndarray, vcov: np.ndarray, df: float, null: str) -> Test | None:
    """Hotelling's form of the Wald test, which allows for a covariance estimated from few clusters."""
    rank = len(value)
    denominator = df - rank + 1
    if denominator < 1 or np.linalg.matrix_rank(vcov) < rank:
        return None
    statistic = float(value @ np.linalg.solve(vcov, value)) * denominator / (df * rank)
    return Test(null, statistic, rank, denominator, float(special.fdtrc(rank, denominator, statistic)))

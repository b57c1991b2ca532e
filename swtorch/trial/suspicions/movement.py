"""Does a column change when its cluster starts treatment?

The starts were drawn at random, so a baseline covariate cannot follow them, whatever its trend and its clusters'
levels. The tests take its cell means, less a fixed effect for each cluster and one for each period in each stratum.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse, special
from scipy.sparse.linalg import lsqr

from swtorch.trial.design import Design

ROUNDING = 1e-7  # residuals that are smaller, beside the values, are none
UNREMARKABLE = 2.0  # a t statistic; no more is worked out for a smaller jump
HIGHEST_BOUND = 0.02  # on the p-value of a jump, whatever the distribution of the changes


@dataclass(frozen=True)
class Movement:
    """The evidence that a column follows the starts."""

    p_value: float  # the smallest of three tests
    rises: bool


_NONE = Movement(p_value=1.0, rises=False)


class Panel:
    """The cells in which a column has values, ordered by cluster and then by period."""

    def __init__(self, design: Design, observed: np.ndarray) -> None:
        self.observed = observed  # (clusters, periods)
        self.cluster, period = np.nonzero(observed)
        self.stratum = design.stratum
        self.stratum_period = design.stratum[self.cluster] * len(design.periods) + period
        self.levels = sparse.hstack([_indicators(self.cluster), _indicators(self.stratum_period)], format="csr")
        duration = design.exposure.duration[design.group[self.cluster], period]
        self.treated = duration > 0
        self.exposures = [self.residuals(self.treated.astype(float)), self.residuals(duration.astype(float))]

    def residuals(self, value: np.ndarray) -> np.ndarray:
        """(cells,) The residuals from two-way fixed effects."""
        centred = value - value.mean()
        left = centred - self.levels @ lsqr(self.levels, centred, atol=1e-11, btol=1e-11)[0]
        return left if np.abs(left).max() > ROUNDING * np.abs(centred).max() else np.zeros(len(left))

    def movement(self, means: np.ndarray) -> Movement:
        """Test (cells,) means for a lasting shift, for a drift with duration, and for a jump at the switch."""
        residual = self.residuals(means)
        found = [self._score_test(residual, exposure) for exposure in self.exposures]
        return min([*found, self._jump_test(residual)], key=lambda test: test.p_value)

    def _score_test(self, residual: np.ndarray, exposure: np.ndarray) -> Movement:
        """A t test of the clusters' scores, which allows for any correlation within a cluster."""
        scores = np.bincount(self.cluster, residual * exposure, len(self.stratum))
        informative = np.abs(scores) > ROUNDING * np.abs(residual).max() * np.abs(exposure).max()
        scores, stratum = scores[informative], self.stratum[informative]
        df = len(scores) - len(np.unique(stratum)) - 1
        if df < 2:
            return _NONE
        # Each stratum's period effects take one degree of freedom: the two scores of a pair are equal.
        variance = scores.var() * len(scores) ** 2 / df
        statistic = scores.sum() / np.sqrt(max(variance, ROUNDING * scores @ scores))
        return Movement(float(2 * special.stdtr(df, -abs(statistic))), bool(statistic > 0))

    def _jump_test(self, residual: np.ndarray) -> Movement:
        """Compare the change at each switch with the other clusters' changes into that period.

        This needs fewer clusters than a score test, and sees a change that only some of them make.
        """
        later = np.flatnonzero(np.diff(self.cluster) == 0) + 1
        group = np.unique(self.stratum_period[later], return_inverse=True)[1]
        peers = np.bincount(group)[group]
        switches = self.treated[later] & ~self.treated[later - 1]
        share = np.bincount(group, switches)[group] / peers
        change = residual[later] - residual[later - 1]
        change = change - np.bincount(group, change)[group] / peers
        compared = (share > 0) & (share < 1)
        df = compared.sum() - len(np.unique(group[compared])) - 1
        if df < 2 or np.abs(change[compared]).max() <= ROUNDING * np.abs(residual).max():
            return _NONE

        # Successive changes share a cell. If cells vary independently, that adds this much to the variance.
        contrast = switches - share
        on_cells = np.bincount(later, contrast, len(residual)) - np.bincount(later - 1, contrast, len(residual))
        inflation = max((on_cells @ on_cells) / (2 * contrast @ contrast), 1)
        contrast, change, share, peers = contrast[compared], change[compared], share[compared], peers[compared]
        total = contrast @ change
        unexplained = max(change @ change - total**2 / (contrast @ contrast), ROUNDING * change @ change)
        statistic = abs(total) / np.sqrt(inflation * (contrast @ contrast) * unexplained / df)
        if statistic < UNREMARKABLE:
            return _NONE
        # The t distribution fails where a few large changes decide the sum, so a bound that holds then must agree.
        uncentred = np.sign(total) * change * np.sqrt(peers / (peers - 1))
        if _chernoff_bound(uncentred, share, abs(total) / np.sqrt(inflation)) > HIGHEST_BOUND:
            return _NONE
        return Movement(float(2 * special.stdtr(df, -statistic)), bool(total > 0))


def _indicators(group: np.ndarray) -> sparse.csr_array:
    """(cells, groups) Columns of length 1, on which least squares converges in a few steps."""
    weight = np.bincount(group)[group] ** -0.5
    return sparse.csr_array((weight, (np.arange(len(group)), group)))


def _chernoff_bound(value: np.ndarray, chance: np.ndarray, total: float) -> float:
    """Bound P(sum of (B - chance) * value >= total), for independent Bernoulli B."""
    sd = np.sqrt(chance * (1 - chance) @ value**2)
    value, total = value / sd, total / sd

    def log_bound(tilt: float) -> float:
        cumulants = np.logaddexp(np.log1p(-chance), np.log(chance) + tilt * value) - tilt * chance * value
        return float(cumulants.sum() - tilt * total)

    return float(np.exp(optimize.minimize_scalar(log_bound, bounds=(0, 50), options={"xatol": 0.01}).fun))

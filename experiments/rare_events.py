"""Does the default keep its level on the ratio scales, where events are rare or nearly universal?"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import real
from common import arguments, study, write
from scipy.special import expit, logit

import swtorch as sw
from swtorch.simulation import Simulated, Wedge

METHODS = {scale: {"scale": scale} for scale in ("ratio", "odds")}
COLUMNS = {"outcome": "y", "denominator": "n", "cluster": "cluster", "period": "period", "start": "start"}
# What swtorch says of a trial whose events are all on one side, to which glm gives no finite estimate either.
NO_FINITE_ESTIMATE = "would be 0 or infinite|has events to compare"


@dataclass(frozen=True)
class Counts:
    """Four sequences over five periods, without covariates. Clusters differ in size and in their log odds."""

    clusters: int
    risk: float
    cell_size: int
    odds_ratio: float = 1.0

    def draw(self, seed=0) -> Simulated:
        rng = np.random.default_rng(seed)
        cluster, period = np.indices((self.clusters, 5)).reshape(2, -1)
        start = 1 + cluster % 4
        size = np.round(self.cell_size * np.exp(0.3 * rng.normal(size=self.clusters))).astype(int)[cluster]
        log_odds = logit(self.risk) + 0.5 * rng.normal(size=self.clusters)[cluster]
        events = rng.binomial(size, expit(log_odds + np.log(self.odds_ratio) * (period >= start)))
        frame = pd.DataFrame({"y": events, "n": size, "cluster": cluster, "period": period, "start": start})
        return Simulated(frame, COLUMNS, np.array([self.odds_ratio]), "constant", scale="odds", control=self.risk)


NULL = {
    f"{clusters} clusters, risk {risk:.0%}": Counts(clusters, risk, {10: 40, 12: 20}[clusters])
    for risk in (0.01, 0.03, 0.97)
    for clusters in (10, 12)
}
ADJUSTED = {
    f"12 clusters, risk {risk:.0%}, linear": Wedge(
        clusters=12, sequences=4, cell_size=20, outcome="binary", risk=risk, effect=0
    )
    for risk in (0.01, 0.03)
}
POWER = {f"{clusters} clusters, risk 30%, odds ratio 0.6": Counts(clusters, 0.3, 25, 0.6) for clusters in (10, 12)}


def placebos(given) -> pd.DataFrame:
    """Roll-outs of the trial's own starts. Counts by clinic and step give the numbers of the rows, and sooner."""
    runs = []
    for outcome in real.MOZAMBIQUE_OUTCOMES[: 1 if given.tiny else None]:
        trial = real.mozambique(outcome)
        running = {} if given.tiny else {"n_jobs": given.n_jobs, "cache": given.cache}
        found = sw.placebo(trial, 2 if given.tiny else given.replicates or 1000, methods=METHODS, **running)
        runs.append(found.runs.assign(design=outcome))
    return pd.concat(runs)


def rates(runs: pd.DataFrame) -> pd.DataFrame:
    """Among the trials that have a finite estimate, the shares that were rejected and refused."""
    infinite = runs["error"].fillna("").str.contains(NO_FINITE_ESTIMATE)
    rejected = (runs["conf_low"] > 1) | (runs["conf_high"] < 1)
    marked = runs.assign(
        infinite=infinite, rejected=rejected.mask(infinite), refused=runs["error"].notna().mask(infinite)
    )
    grouped = marked.astype({"rejected": float, "refused": float}).groupby(["design", "method"], sort=False)
    return grouped.agg(
        trials=("infinite", "size"),
        infinite=("infinite", "sum"),
        rejected=("rejected", "mean"),
        rejected_mcse=("rejected", "sem"),
        refused=("refused", "mean"),
    ).reset_index()


def main() -> None:
    given = arguments(__doc__, ("simulated", "real"))
    if given.part == "real":
        runs = placebos(given)
    else:
        linear = {name: method | {"learner": "linear"} for name, method in METHODS.items()}
        runs = pd.concat([study(given, NULL | POWER, METHODS, 1000), study(given, ADJUSTED, linear, 1000)])
    write(given, f"rare_events_{given.part}", rates(runs))


if __name__ == "__main__":
    main()

"""Whether a row of a simulation table agrees with the paper's, within three Monte Carlo errors of the difference.

Two verdicts mislead. In duration-20, `nnet` under independence agrees only because a few wild estimates make its errors
huge. In constant-100, the paper's mean standard error of 0.939 for the `svm` QIF is probably a misprint.
"""

import numpy as np
import pandas as pd
from common import HERE

from swtorch.simulation import Paper

PAPER_TRIALS = 1000
ROUNDING = 0.001 / np.sqrt(12)  # the standard error of a figure printed to three places
FIGURES = {"bias": "bias", "sd": "ese", "mean_se": "ase", "coverage": "coverage"}  # our name: the paper's


def z_scores(rows: pd.DataFrame) -> pd.DataFrame:
    """Each figure less the paper's, over the Monte Carlo error of that difference.

    The paper gives no Monte Carlo errors. Those of its bias and coverage follow from its figures. For its two
    standard errors, one trial is taken to vary as much, relative to the figure, as one of ours does.
    """
    n = (rows["replicates"] - rows["failed"]).replace(0, np.nan)
    shrink = np.sqrt(n / PAPER_TRIALS)
    # From few trials the delta method understates the error, so it is never taken below that of normal estimates.
    sd_error = np.maximum(rows["sd_mcse"], rows["sd"] / np.sqrt(2 * (n - 1)))
    pooled = (rows["coverage"] * n + rows["paper_coverage"] * PAPER_TRIALS) / (n + PAPER_TRIALS)
    errors = {
        "bias": np.hypot(rows["bias_mcse"], rows["paper_sd"] / np.sqrt(PAPER_TRIALS)),
        "sd": sd_error * np.hypot(1, shrink * rows["paper_sd"] / rows["sd"]),
        "mean_se": rows["mean_se_mcse"] * np.hypot(1, shrink * rows["paper_mean_se"] / rows["mean_se"]),
        "coverage": np.sqrt(pooled * (1 - pooled) * (1 / n + 1 / PAPER_TRIALS)),
    }
    return pd.DataFrame(
        {name: (rows[name] - rows[f"paper_{name}"]) / np.hypot(errors[name], ROUNDING) for name in FIGURES}
    )


def beside_the_paper(rows: pd.DataFrame, design: Paper) -> pd.DataFrame:
    """Add the paper's figures and a verdict, to the rows that the paper has."""
    paper = pd.read_csv(HERE / "paper-tables.csv")
    paper = paper[(paper["effect"] == design.effect) & (paper["clusters"] == design.clusters)]
    paper = paper.assign(learner=paper["learner"].mask(paper["correlation"] == "mixed_model", "lme4"))
    paper = paper.rename(columns={theirs: f"paper_{ours}" for ours, theirs in FIGURES.items()})
    rows = rows.merge(paper.drop(columns=["effect", "clusters"]), how="left", on=["learner", "correlation"])
    apart = ~(z_scores(rows).abs() <= 3)
    verdicts = ["differs: " + " ".join(row.index[row]) if row.any() else "agrees" for _, row in apart.iterrows()]
    return rows.assign(verdict=pd.Series(verdicts).where(rows["paper_sd"].notna()))

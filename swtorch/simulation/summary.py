"""How the methods of a study did."""

import numpy as np
import pandas as pd

from swtorch._utils.warning_filters import keeping_filters
from swtorch.effects.scales import SCALES

FEW_TRIALS = 10  # below which the delta method's errors are far too small, and 0 from two trials


@keeping_filters
def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    """Bias, standard deviation, mean standard error and 95% coverage, each with its Monte Carlo error.

    Parameters
    ----------
    runs : DataFrame
        What `run_study` returns.

    Returns
    -------
    DataFrame
        A row for each `design` and `method`, with its `replicates`, how many `failed`, and the commonest cause in
        `error`. The replicates that gave an interval are described by `bias`, `sd`, `mean_se`, `coverage` and the
        mean `seconds`. A column that ends in `_mcse` is the Monte Carlo error of another. Ratios are judged as their
        logarithms.
    """
    rows = []
    for (design, method), part in as_coefficients(runs).groupby(["design", "method"], sort=False):
        good = part[part["error"].isna()]
        error = good["estimate"] - good["truth"]
        root = np.sqrt(max(len(good), 1))
        covered = ((good["conf_low"] <= good["truth"]) & (good["truth"] <= good["conf_high"])).mean()
        rows.append(
            {
                "design": design,
                "method": method,
                "replicates": len(part),
                "failed": len(part) - len(good),
                "bias": error.mean(),
                "bias_mcse": error.std() / root,
                "sd": error.std(),
                "sd_mcse": _error_of_sd(error),
                "mean_se": good["std_error"].mean(),
                "mean_se_mcse": good["std_error"].std() / root,
                "coverage": covered,
                "coverage_mcse": np.sqrt(covered * (1 - covered)) / root,
                "seconds": good["seconds"].mean(),
                "error": part["error"].mode().iloc[0] if len(good) < len(part) else None,
            }
        )
    return pd.DataFrame(rows)


def _error_of_sd(error: pd.Series) -> float:
    """By the delta method, which does not assume that estimates are normal. A few trials must assume it."""
    trials, sd = len(error), error.std() or np.nan
    if trials < FEW_TRIALS:
        return float(sd / np.sqrt(2 * max(trials - 1, 1)))
    return float(((error - error.mean()) ** 2).std() / (2 * sd * np.sqrt(trials)))


def as_coefficients(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs, with the logarithm of each ratio in its place."""
    if "scale" not in runs:
        return runs
    runs, columns = runs.copy(), ["truth", "estimate", "conf_low", "conf_high"]
    ratios = runs["scale"].isin([name for name, scale in SCALES.items() if scale.is_ratio])
    with np.errstate(divide="ignore"):
        runs.loc[ratios, columns] = np.log(runs.loc[ratios, columns].astype(float))
    return runs.drop(columns="scale")


def sd_ratio(errors: pd.Series, reference: pd.Series) -> tuple[float, float]:
    """One standard deviation over another on the trials that both have, and from enough its Monte Carlo error."""
    both = pd.concat([errors, reference], axis=1).dropna().to_numpy(dtype=float)
    if len(both) < 2 or not np.ptp(both, axis=0).all():
        return np.nan, np.nan
    squares = (both - both.mean(0)) ** 2
    ratio = float(np.sqrt(squares[:, 0].mean() / squares[:, 1].mean()))
    if len(both) < FEW_TRIALS:
        return ratio, np.nan
    # By the delta method: each trial's influence on the logarithm of the ratio of the variances.
    influence = squares / squares.mean(0) @ [1, -1]
    return ratio, ratio * float(np.std(influence)) / (2 * len(both) ** 0.5)

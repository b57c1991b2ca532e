"""Linear mixed models from R's lme4, as methods for `run_study` and `placebo`."""

import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import HERE
from scipy import stats

from swtorch.simulation import Simulated


def available() -> bool:
    command = ["Rscript", "-e", "stopifnot(length(find.package(c('lme4', 'clubSandwich'))) == 2)"]
    return bool(shutil.which("Rscript")) and subprocess.run(command, capture_output=True, check=False).returncode == 0


@functools.cache
def _r(script: str) -> subprocess.Popen:
    """One R process for each worker, since loading lme4 takes longer than most fits."""
    return subprocess.Popen(
        ["Rscript", "--min-vsize=512M", "--min-nsize=5M", HERE / script],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _ask(script: str, rows: str, prefix: str = "") -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "trial.csv"
        path.write_text(rows, encoding="utf-8")
        print(f"{prefix}{path}", file=_r(script).stdin, flush=True)
        answer = _r(script).stdout.readline()
    if not answer:
        raise OSError("R stopped before it answered.")
    if answer.startswith("error"):
        raise RuntimeError(f"lme4: {answer.removeprefix('error').strip()}")
    return [float(word) for word in answer.split()]


def lme4(drawn: Simulated) -> tuple[float, float, float, float]:
    """The paper's comparator: period effects, linear covariates, and the random effects of its text."""
    rows = drawn.frame
    if drawn.structure in ("period", "saturated"):  # these have no effect in periods without a control
        rows = rows[rows["period"] < rows["start"].max()]
    duration = (rows["period"] - rows["start"] + 1).clip(lower=0)
    effect = (duration > 0) * {
        "constant": 1,
        "duration": duration,
        "period": rows["period"],
        "saturated": rows["period"] * (duration.max() + 1) + duration,
    }[drawn.structure]
    table = rows.drop(columns=["g", "start"]).assign(effect=effect)
    estimate, std_error = _ask("mixed_model.R", table.to_csv(index=False))
    df = rows["cluster"].nunique() - effect[effect > 0].nunique()
    return estimate, std_error, *stats.t.interval(0.95, df, estimate, std_error)


def nested(drawn: Simulated, variance: str = "cr2") -> tuple[float, float, float, float]:
    """The usual model of a constant effect, with CR2 and Satterthwaite or with its own standard error and z."""
    estimate, std_error, df = _ask("nested_model.R", _table(drawn), prefix=f"{variance} ")
    return estimate, std_error, *stats.t.interval(0.95, df, estimate, std_error)


def glmer(drawn: Simulated) -> tuple[float, float, float, float]:
    """The logistic form of that model, with its own standard error and z. Its odds ratio is conditional."""
    estimate, std_error = _ask("glmer.R", _table(drawn))
    return np.exp(estimate), std_error, *np.exp(stats.norm.interval(0.95, estimate, std_error))


def cox(drawn: Simulated, adjusted: bool = False) -> tuple[float, float, float, float]:
    """Cox's model by period, with any covariates as linear terms, and its robust standard error with a t."""
    estimate, std_error = _ask("cox.R", _table(drawn), prefix=f"{'adjusted' if adjusted else 'plain'} ")
    df = drawn.frame["cluster"].nunique() - 1
    return np.exp(estimate), std_error, *np.exp(stats.t.interval(0.95, df, estimate, std_error))


def _table(drawn: Simulated) -> str:
    frame, columns = drawn.frame, drawn.columns
    rows = frame[["y", "cluster", "period"]].assign(treated=(frame["period"] >= frame["start"]) * 1)
    if "individual" in columns:
        rows["person"] = frame["individual"]
    if "time" in columns:
        rows["time"] = frame["time"]
    rows = pd.concat([rows, *_regressors(frame, columns["covariates"])], axis=1)
    return rows.to_csv(index=False, float_format="%.10g")


def _regressors(frame: pd.DataFrame, names: list[str]) -> list[pd.Series]:
    """The covariates as x1, x2 and so on. A gap is a level of a category, or the mean with an indicator."""
    columns = []
    for name in names:
        column = frame[name]
        if not pd.api.types.is_numeric_dtype(column):
            columns.append("level " + column.astype(object).fillna("missing").astype(str))
            continue
        columns += [column.fillna(column.mean()), column.isna() * 1]
    varying = [column for column in columns if column.nunique() > 1]
    return [column.rename(f"x{index}") for index, column in enumerate(varying, 1)]

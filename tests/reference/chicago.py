"""Chicago's unadjusted constant effect, and its CR3 error as the jackknife that it equals. No swtorch is used."""

import os
import warnings
from pathlib import Path

import numpy as np
import rdata

with warnings.catch_warnings(action="ignore"):
    (frame,) = rdata.read_rda(Path(os.environ["SWTORCH_DATA"], "pj_officer_level_balanced.rda")).values()
frame["treated"] = frame["period"] >= frame["first_trained"]
x, y = (frame.pivot(index="uid", columns="period", values=name).to_numpy(float) for name in ("treated", "complaints"))


def slope(n, sum_x, sum_y, sum_xy):
    """Least squares with period intercepts, from each period's sums. The square of a 0 or a 1 is itself."""
    return (sum_xy - sum_x * sum_y / n).sum(-1) / (sum_x - sum_x**2 / n).sum(-1)


effect = slope(len(x), x.sum(0), y.sum(0), (x * y).sum(0))
without_each = slope(len(x) - 1, x.sum(0) - x, y.sum(0) - y, (x * y).sum(0) - x * y)
print(f"{effect:.8f} {np.linalg.norm(without_each - effect):.8f}")

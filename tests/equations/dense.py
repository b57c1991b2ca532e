"""The equations of docs/method.md over all rows at once, with one block-diagonal matrix per basis."""

import numpy as np
import pandas as pd


def kernel(name, rows):
    period, root = rows["period"].to_numpy(float), np.sqrt(rows["n"].to_numpy())
    cells = rows.drop_duplicates(["cluster", "period"]).groupby("cluster")["period"]
    seen, middle = (rows["cluster"].map(value).to_numpy() for value in (cells.size(), cells.mean()))
    squares = rows["cluster"].map(cells.var(ddof=0) * cells.size()).replace(0, 1).to_numpy()
    averaging = 1 / np.outer(root, root)

    def same(column):
        return np.equal.outer(rows[column].to_numpy(), rows[column].to_numpy())

    matrices = {
        "identity": np.eye(len(rows)),
        "exchangeable": 1.0,
        "period": same("period"),
        "individual": same("individual"),
        "ar1": averaging * (np.abs(np.subtract.outer(period, period)) == 1),
        "mean": averaging / seen,
        "trend": averaging * np.outer(period - middle, period - middle) / squares,
    }
    return matrices[name] * same("cluster")


def solve(frame, terms, bases, center, corrected):
    """The effects and their covariance, for `terms` of (period or None, duration or None)."""

    def indicators(start, period):
        duration = period - start + 1
        return np.array([duration > 0 and j in (None, period) and d in (None, duration) for j, d in terms], dtype=float)

    rows = frame.assign(n=frame.groupby(["cluster", "period"])["y"].transform("size"))
    clusters = frame.drop_duplicates("cluster")
    shares = {
        (stratum, period): np.mean([indicators(start, period) for start in part["start"]], axis=0)
        for stratum, part in clusters.groupby("stratum")
        for period in frame["period"].unique()
    }
    rows = rows[rows["used"]]
    unit = 1 / np.sqrt(rows["n"].to_numpy())
    x = (
        np.array([indicators(r.start, r.period) - shares[r.stratum, r.period] for r in rows.itertuples()])
        * unit[:, None]
    )
    y = (rows["y"] - rows["g"]).to_numpy() * unit
    z = np.hstack([kernel(name, rows) @ x for name in bases])
    levels = pd.get_dummies(rows["stratum"] * 100 + rows["period"]).to_numpy(float) * unit[:, None]
    hat = levels @ np.linalg.solve(levels.T @ levels, levels.T) * center
    x, y, z = x - hat @ x, y - hat @ y, z - hat @ z
    member = pd.get_dummies(rows["cluster"]).to_numpy(float)

    def scores(beta):
        return member.T @ (z * (y - x @ beta)[:, None])

    def lever(weight):
        return np.linalg.solve(x.T @ z @ weight @ z.T @ x, x.T @ z @ weight)

    beta = np.linalg.lstsq(x, y)[0]
    for _ in range(400):
        weight = np.linalg.pinv(scores(beta).T @ scores(beta), rcond=1e-11, hermitian=True)
        beta = lever(weight) @ z.T @ y
    gain, residual = lever(weight), y - x @ beta
    if corrected:
        slopes = [member.T @ (z * column[:, None]) for column in x.T]
        changes = [slope.T @ scores(beta) + scores(beta).T @ slope for slope in slopes]  # of the covariance, by -beta
        gain = gain + np.column_stack([gain @ change @ weight @ z.T @ residual for change in changes]) @ gain
        residual = np.linalg.solve(np.eye(len(y)) - (x @ gain @ z.T + hat) * (member @ member.T), residual)
    influence = member.T @ (z * residual[:, None]) @ gain.T
    return beta, influence.T @ influence

"""The summary of a Monte Carlo study as text."""

import pandas as pd

from swtorch.display import text


def summary(table: pd.DataFrame) -> str:
    """The table that `summarise` makes, with the causes of any failures."""
    rows = [["Design", "Method", "Trials", "Failed", "Bias", "SD", "Mean SE", "Coverage"]]
    for row in table.to_dict("records"):
        scales = {"bias": row["sd"], "sd": row["sd"], "mean_se": row["sd"], "coverage": 0.1}
        cells = [text.with_mcse(row, key, scale) for key, scale in scales.items()]
        rows.append([row["design"], row["method"], str(row["replicates"]), str(row["failed"]), *cells])
    failures = [f"{row.design}, {row.method}: {row.error}" for row in table[table["failed"] > 0].itertuples()]
    return "\n".join([*text.columns(rows, left=2), "", "Monte Carlo errors are in brackets.", *text.bullets(failures)])

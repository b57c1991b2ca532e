"""Placebo roll-outs and simulation studies as text."""

import pandas as pd

from swtorch._utils.words import printable
from swtorch.display import text
from swtorch.results.placebo import PlaceboRecord


def placebo_title(record: PlaceboRecord) -> str:
    return f"{record.table['draws'].iloc[0]:,} placebo roll-outs on {record.outcome}"


def placebo_rows(record: PlaceboRecord) -> list[list[str]]:
    """The table of methods, with its header. Monte Carlo errors are in brackets."""
    rows = [["Method", "Failed", "SD", "Relative SD", "Mean SE", "Coverage", "Detectable effect"]]
    scale = float(record.table["sd"].median())
    for row in record.table.to_dict("records"):
        sd = text.with_mcse(row, "sd", scale)
        relative = text.with_mcse(row, "relative_sd", 1)
        mean_se = text.number(row["mean_se"], scale)
        coverage = text.with_mcse(row, "coverage", 0.1)
        detectable = text.number(row["detectable_effect"], scale)
        rows.append([row["method"], f"{row['failed']:,}", sd, relative, mean_se, coverage, detectable])
    return rows


def placebo_legend() -> str:
    return "Monte Carlo errors are in brackets. The detectable effect has 80% power in a two-sided test at 5%."


def placebo_sentence(record: PlaceboRecord) -> str:
    """For the methods paragraph."""
    return (
        f"We checked the precision and the coverage of the analysis on {record.table['draws'].iloc[0]:,} placebo "
        "roll-outs, which kept the outcomes and drew the starts afresh."
    )


def placebo_summary(record: PlaceboRecord) -> str:
    """All of it, for a terminal."""
    table = text.columns(placebo_rows(record))
    return "\n".join([printable(placebo_title(record)), "", *table, "", placebo_legend(), *text.bullets(record.notes)])


def study_summary(table: pd.DataFrame) -> str:
    """The table that `summarise` makes, with the causes of any failures."""
    rows = [["Design", "Method", "Trials", "Failed", "Bias", "SD", "Mean SE", "Coverage"]]
    for row in table.to_dict("records"):
        scales = {"bias": row["sd"], "sd": row["sd"], "mean_se": row["sd"], "coverage": 0.1}
        cells = [text.with_mcse(row, key, scale) for key, scale in scales.items()]
        rows.append([row["design"], row["method"], str(row["replicates"]), str(row["failed"]), *cells])
    failures = [f"{row.design}, {row.method}: {row.error}" for row in table[table["failed"] > 0].itertuples()]
    return "\n".join([*text.columns(rows, left=2), "", "Monte Carlo errors are in brackets.", *text.bullets(failures)])

"""Placebo roll-outs as text."""

from swtorch._utils.words import printable
from swtorch.display import text
from swtorch.results.placebo import PlaceboRecord


def title(record: PlaceboRecord) -> str:
    return f"{record.table['draws'].iloc[0]:,} placebo roll-outs on {record.outcome}"


def method_rows(record: PlaceboRecord) -> list[list[str]]:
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


def legend() -> str:
    return "Monte Carlo errors are in brackets. The detectable effect has 80% power in a two-sided test at 5%."


def methods_sentence(record: PlaceboRecord) -> str:
    """For the methods paragraph."""
    return (
        f"We checked the precision and the coverage of the analysis on {record.table['draws'].iloc[0]:,} placebo "
        "roll-outs, which kept the outcomes and drew the starts afresh."
    )


def summary(record: PlaceboRecord) -> str:
    """All of it, for a terminal."""
    table = text.columns(method_rows(record))
    return "\n".join([printable(title(record)), "", *table, "", legend(), *text.bullets(record.notes)])

"""A comparison as text."""

import math

from swtorch.display import text
from swtorch.results.inference import Contrast
from swtorch.results.record import ComparisonRecord

CAUTION = "Picking the best row afterwards is no valid analysis. To let the data choose among learners, stack them."
MAX_PERIODS_SHOWN = 10


def analysis_rows(record: ComparisonRecord) -> list[list[str]]:
    """The table of analyses, with its header."""
    explained = "R-squared in sample" if record.in_sample else "R-squared"
    rows = [
        [
            "Effect",
            "Learner",
            "Correlation",
            *text.headings(record.scale, record.level)[:3],
            "Variance saved",
            explained,
            "Seconds",
        ]
    ]
    for row in record.table.itertuples():
        item = Contrast(row.estimate, row.std_error, row.df, record.scale)
        saved = "-" if math.isnan(row.variance_saved) else f"{row.variance_saved:z.0%}"
        rest = [saved, f"{row.r_squared:z.2f}", f"{row.seconds:.1f}"]
        limits = "-" if math.isnan(row.std_error) else text.between(row.conf_low, row.conf_high, text.precision(item))
        rows.append([row.effect, row.learner, row.correlation, *text.cells(item)[:2], limits, *rest])
    return rows


def summary(record: ComparisonRecord) -> str:
    """All of it, for a terminal."""
    periods = list(dict.fromkeys(record.r_squared["period"]))
    shown = periods[:: math.ceil(len(periods) / MAX_PERIODS_SHOWN)]
    explained = [["Effect", "Learner", *shown]]
    for labels, part in record.r_squared.groupby(["effect", "learner"], sort=False):
        by_period = part.set_index("period")["r_squared"].reindex(shown)
        explained.append([*labels, *(text.number(value, 1) for value in by_period)])
    title = f"{'In-sample' if record.in_sample else 'Out-of-fold'} R-squared by period"
    if shown != periods:
        title += f" ({len(shown)} of {len(periods)})"
    lines = [*text.columns(analysis_rows(record), left=3), "", title, *text.columns(explained, left=2)]
    return "\n".join([*lines, *text.bullets([CAUTION, *record.notes])])

"""What became of the rows of the data."""

from swtorch.results.method import Method
from swtorch.results.record import Record


def flow_rows(record: Record) -> list[list[str]]:
    """What became of the rows, with a header."""
    method = record.method
    steps = {"In the data": method.flow.rows_in_table}
    for reason, rows in exclusions(method).items():
        if rows:
            steps[f"Left out: rows {reason}"] = rows
    if method.modelled_rows:
        steps["Missing outcome, modelled"] = method.modelled_rows
    steps["With an outcome, analysed"] = method.n_rows
    return [["", "Rows"], *([step, f"{rows:,}"] for step, rows in steps.items())]


def exclusions(method: Method) -> dict[str, int]:
    """The rows that were left out, under words that follow "rows"."""
    flow = method.flow
    return {
        f"that did not meet {method.where}": flow.not_chosen,
        "that were totals, or other rows without an outcome of their own": flow.passed_over,
        "under a condition that was neither control nor the treatment": flow.other_condition,
        "before the first start, which served as baseline": flow.baseline,
        "in transition periods": flow.transition,
        "with a missing outcome": flow.missing_outcome - method.modelled_rows,
    }

"""What became of the rows of the data."""

from swtorch.results.method import Method
from swtorch.results.record import Record


def flow_rows(record: Record) -> list[list[str]]:
    """What became of the rows, with a header."""
    method, flow = record.method, record.method.flow
    modelled = method.missing_model["rows"] if method.missing_model else 0
    steps = {
        "In the data": flow.rows_in_table,
        **{f"Left out: rows {reason}": rows for reason, rows in exclusions(method).items() if rows},
        **({"Missing outcome, modelled": modelled} if modelled else {}),
        "With an outcome, analysed": method.n_rows,
    }
    return [["", "Rows"], *([step, f"{rows:,}"] for step, rows in steps.items())]


def exclusions(method: Method) -> dict[str, int]:
    """The rows that were left out, under words that follow "rows"."""
    flow, modelled = method.flow, method.missing_model["rows"] if method.missing_model else 0
    return {
        f"that did not meet {' and '.join(map(str, method.trial.get('where', ())))}": flow.not_chosen,
        "that were totals, or other rows without an outcome of their own": flow.passed_over,
        "before the first start, which served as baseline": flow.baseline,
        "in transition periods": flow.transition,
        "with a missing outcome": flow.missing_outcome - modelled,
    }

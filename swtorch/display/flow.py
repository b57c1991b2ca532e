"""The flow of the data: the sample that was analysed, and the exclusions."""

from swtorch._utils.words import count
from swtorch.results.method import Method
from swtorch.results.record import Record


def sample_size(record: Record) -> str:
    """What was analysed, as in '1,913 participants' or '600 observations of 150 participants'."""
    method = record.method
    rows = count(method.n_rows, "row")
    is_aggregated = "denominator" in method.trial or "size" in method.trial
    is_rate = method.outcome_kind == "rate"  # such a row may be a participant or a whole cell
    if "individual" in method.trial:
        if method.n_individuals == method.n_rows:
            return count(method.n_rows, "participant")
        repeated = rows if is_aggregated or is_rate else count(method.n_rows, "observation")
        if method.n_individuals is None:
            return repeated
        return f"{repeated} of {count(method.n_individuals, 'participant')}"
    if is_aggregated and not method.modelled_rows:  # the design's sizes would count the modelled rows too
        return f"{record.design.size.sum():,.0f} observations in {rows}"  # not participants, who may recur
    if is_aggregated or is_rate:
        return rows
    # One row in each cell is a cluster's own outcome, or a participant who is the cluster.
    return count(method.n_rows, "observation" if method.clusters_may_be_people else "participant")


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

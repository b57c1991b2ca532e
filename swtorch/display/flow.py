"""The flow of the data: the sample that was analysed, and the exclusions."""

from swtorch._utils.words import count
from swtorch.results.description import Description
from swtorch.results.method import Method
from swtorch.results.record import Record
from swtorch.results.several import OutcomesRecord
from swtorch.trial.flow import Flow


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


def common_size(record: OutcomesRecord) -> str:
    """As `sample_size`, for the rows that have any of the outcomes."""
    if not record.are_several:
        return sample_size(record.first)
    description = record.description
    analysed, people = description.flow["analysed"].sum(), description.n_individuals
    if people is not None and people != analysed:
        return f"{count(analysed, 'observation')} of {count(people, 'participant')}"
    return count(analysed, "observation" if description.unit == "clusters" else description.unit.removesuffix("s"))


def whose(record: OutcomesRecord) -> str:
    """What follows a statement of the `common_size`, unless that is the size of each outcome."""
    if record.are_apart:
        return f", for {next(own.label for own in record.entries if own.record)}"
    return ", for at least one outcome" * (len({own.method.n_rows for own in record.records.values()}) > 1)


def analysed_design(description: Description) -> tuple[int, int]:
    """How many clusters and periods were analysed, for any outcome."""
    periods = description.flow.loc[description.flow["analysed"] != 0, "period"].nunique()
    return int(description.sequences["analysed"].sum()), periods


def flow_rows(record: OutcomesRecord) -> list[list[str]]:
    """What became of the rows, with a header."""
    left_out = {f"Left out: rows {reason}": rows for reason, rows in common_exclusions(record).items() if rows}
    modelled = _modelled(record)
    steps = {"In the data": record.flow.rows_in_table, **left_out}
    if modelled:
        steps["Missing outcome, modelled"] = modelled
    steps["With an outcome, analysed"] = record.flow.rows_in_table - sum(left_out.values()) - modelled
    return [["", "Rows"], *([step, f"{rows:,}"] for step, rows in steps.items())]


def _modelled(record: OutcomesRecord) -> int:
    """The rows without any outcome that were kept."""
    if not record.are_several:
        return record.first.method.modelled_rows
    return min(record.flow.missing_outcome, max(own.method.modelled_rows for own in record.records.values()))


def exclusions(method: Method) -> dict[str, int]:
    """The rows that were left out, under words that follow "rows"."""
    missing = {"with a missing outcome": method.flow.missing_outcome - method.modelled_rows}
    return _by_design(method.flow, f"that did not meet {method.where}") | missing | _by_analysis(method.flow)


def common_exclusions(record: OutcomesRecord) -> dict[str, int]:
    """Those that were left out for every outcome."""
    if not record.are_several:
        return exclusions(record.first.method)
    estimated = [own.record for own in record.entries if own.record]
    if record.are_apart or (len(estimated) == 1 and record.flow == estimated[0].method.flow):
        return exclusions(estimated[0].method)
    where = " and ".join(map(str, record.trial.get("where", ())))
    reasons = [f"did not meet {where}"] if where else []
    if record.flow.not_chosen and all("where" in own.method.trial for own in estimated):
        conditions = {tuple(own.method.trial["where"]) for own in estimated}
        reasons += ["were eligible for no outcome"] * (tuple(record.trial.get("where", ())) not in conditions)
    missing = {"without any outcome": record.flow.missing_outcome - _modelled(record)}
    return _by_design(record.flow, f"that {' or '.join(reasons)}") | missing | _by_analysis(record.flow)


def _by_analysis(flow: Flow) -> dict[str, int]:
    return {
        "in washout periods": flow.washout,
        "that did not say what was received": flow.unknown_receipt,
        "in periods whose follow-up did not reach the horizon": flow.short_follow_up,
    }


def _by_design(flow: Flow, not_chosen: str) -> dict[str, int]:
    return {
        not_chosen: flow.not_chosen,
        "that were totals, or other rows without an outcome of their own": flow.passed_over,
        "under a condition that was neither control nor the treatment": flow.other_condition,
        "before the first start, which served as baseline": flow.baseline,
        "in transition periods": flow.transition,
    }

"""The tables of a trial's report, as data frames."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from swtorch.results.description import Observed
from swtorch.results.inference import Contrast
from swtorch.results.record import Record
from swtorch.results.several import OutcomesRecord, unbounded
from swtorch.results.variants import MAIN, Headline
from swtorch.trial.tables.characteristics import CONDITIONS

INTERVAL = ["estimate", "conf_low", "conf_high"]


def all_tables(record: OutcomesRecord) -> dict[str, pd.DataFrame]:
    """`Result.tables` explains them."""
    description = record.description
    return {
        "flow": description.flow.copy(),
        "baseline": description.baseline.rename(columns={"group": "condition"}),
        "baseline_by_sequence": description.baseline_by_sequence.rename(columns={"group": "sequence"}),
        "clusters": description.clusters.rename(columns={"group": "sequence"}),
        "outcomes": _outcomes(record),
        "subgroups": _subgroups(record),
        "variants": variants(record),
        **({} if description.adherence is None else {"adherence": description.adherence.copy()}),
    }


def _outcomes(record: OutcomesRecord) -> pd.DataFrame:
    rows = []
    for entry, p_adjusted in zip(record.entries, record.joint.p_adjusted, strict=True):
        row = {"outcome": entry.name, "label": entry.label, "primary": entry.is_primary}
        rows.append(row if entry.record is None else row | _outcome(entry.record, p_adjusted))
    return pd.DataFrame(rows)


def _outcome(record: Record, p_adjusted: float) -> dict[str, Any]:
    means, icc = record.means, record.diagnostics.icc
    return {
        **_observed(record.observed, record),
        "measure": record.method.measure,
        **_interval(INTERVAL, record.headline),
        "p_value": record.headline.p_value,
        "p_adjusted": p_adjusted,
        **_interval(["difference", "difference_low", "difference_high"], means.difference),
        **_interval(["ratio", "ratio_low", "ratio_high"], means.ratio),
        "icc": icc.icc,
        "icc_low": icc.conf_low,
        "icc_high": icc.conf_high,
    }


def _interval(names: list[str], contrast: Contrast | None) -> dict[str, float]:
    numbers = [np.nan] * 3 if contrast is None else [contrast.estimate, *contrast.conf_int()]
    return dict(zip(names, numbers, strict=True))


def _observed(both: list[Observed], record: Record) -> dict[str, float]:
    row: dict[str, float] = {}
    for condition, own in zip(CONDITIONS, both or [Observed(np.nan)] * 2, strict=True):
        events = np.round(own.total) if record.method.kind.observed_as in ("n/N", "rate") else np.nan
        numbers = {"events": events, "n": own.n, "mean": own.mean, "sd": own.sd}
        row |= {f"{condition}_{name}": value for name, value in numbers.items()}
    return row


def _subgroups(record: OutcomesRecord) -> pd.DataFrame:
    rows = []
    for entry in record.in_order:
        own = entry.record
        if own is None or not own.subgroups:
            continue
        overall = {"outcome": entry.name, "by": "", "subgroup": "overall", "clusters": len(own.design.clusters)}
        rows.append(overall | _observed(own.observed, own) | _interval(INTERVAL, own.headline))
        for found in own.subgroups:
            p_interaction = found.interaction.p_value if found.interaction else np.nan
            for place, level in enumerate(found.levels):
                row = {"outcome": entry.name, "by": found.by, "subgroup": level, "clusters": found.clusters[place]}
                row |= _observed(found.observed[place] if found.observed else [], own)
                rows.append(row | _interval(INTERVAL, found.headlines[place]) | {"p_interaction": p_interaction})
    return pd.DataFrame(rows)


def beside_main(record: OutcomesRecord) -> list[list[tuple[str, Headline]]]:
    """For each outcome that has variants: the name and the headline of the main analysis, and then of those."""
    found = {own.outcome: [(MAIN, own)] for own in record.headlines}
    for variant in record.variants:
        for own in variant.headlines:
            found.setdefault(own.outcome, []).append((variant.name, own))
    return [rows for rows in found.values() if len(rows) > 1 or rows[0][0] != MAIN]


def variants(record: OutcomesRecord) -> pd.DataFrame:
    """A row for each outcome and analysis."""
    rows = [{"variant": name, **asdict(own)} for part in beside_main(record) for name, own in part]
    columns = ["outcome", "variant", "measure", "estimate", "std_error", "conf_low", "conf_high", "p_value"]
    table = pd.DataFrame(rows, columns=[*columns, "clusters", "rows"])
    return table.assign(conf_low=unbounded(table["conf_low"]), conf_high=unbounded(table["conf_high"]))

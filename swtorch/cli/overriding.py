"""What flags, or a variant's keys, make of a plan that has a table for each outcome."""

from collections.abc import Sequence
from typing import Any

from swtorch._utils.words import split
from swtorch.trial.spec import BESIDE_OUTCOME

OutcomeTable = dict[str, Any]


def outcome_tables(outcomes: Any) -> list[OutcomeTable]:
    """Those among a plan's outcomes that are more than a column's name."""
    return [own for own in (outcomes if isinstance(outcomes, list) else [outcomes]) if isinstance(own, dict)]


def overridden(settings: dict[str, Any], tables: Sequence[OutcomeTable], changes: dict[str, Any]) -> dict[str, Any]:
    """The settings with the changes, which hold for every outcome that they do not give a table of its own."""
    if "outcome" in changes:
        outcomes = _chosen([without_own(own, changes) for own in tables], changes["outcome"])
    elif isinstance(planned := settings.get("outcome"), list | dict):
        items = planned if isinstance(planned, list) else [planned]
        outcomes = [without_own(own, changes) if isinstance(own, dict) else own for own in items]
    else:
        return settings | changes
    return settings | changes | {"outcome": outcomes}


def without_own(table: OutcomeTable, changes: dict[str, Any]) -> OutcomeTable:
    """Without the keys that the changes replace. Its conditions of eligibility stay."""
    replaced = changes.keys() - {"where"}
    if replaced & set(BESIDE_OUTCOME):
        replaced |= set(BESIDE_OUTCOME)
    if changes.get("scale", table.get("scale")) != table.get("scale"):
        replaced.add("margin")
    return {key: value for key, value in table.items() if key.replace("-", "_") not in replaced}


def _chosen(tables: Sequence[OutcomeTable], chosen: Any) -> Any:
    """Outcomes that are named by their columns or their labels keep their tables."""

    def named(name: Any) -> list[Any]:
        return [own for own in tables if name in (str(own.get("column")), own.get("label"))]

    names = split(chosen) if isinstance(chosen, str) and not named(chosen) else chosen
    names = names if isinstance(names, list) else [names]
    if not any(map(named, names)):
        return chosen
    return [own for name in names for own in named(name) or [name]]

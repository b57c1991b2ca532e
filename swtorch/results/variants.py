"""Sensitivity analyses by name: the headline of each, and what it changed."""

from dataclasses import dataclass
from typing import Any

from swtorch.notes import Note

MAIN = "Main analysis"


@dataclass(frozen=True)
class Headline:
    """One outcome's headline effect in one analysis, as plain numbers."""

    outcome: str  # as `Outcomes` knows it
    label: str
    scale: str
    measure: str
    level: float
    estimate: float
    std_error: float
    conf_low: float  # NaN for none; the largest float stands for an unbounded side, which JSON cannot hold
    conf_high: float
    p_value: float
    clusters: int
    rows: int


@dataclass(frozen=True)
class Variant:
    """An analysis beside the main one."""

    name: str
    changes: dict[str, Any]  # the arguments that differ, with None for one that it does without
    headlines: list[Headline]
    notes: tuple[Note, ...]  # its warnings that the main analysis lacks

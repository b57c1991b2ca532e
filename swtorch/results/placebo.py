"""What `placebo` returns."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from swtorch._utils.values import for_json
from swtorch.notes import Note
from swtorch.results import lazy_display
from swtorch.results.export import Tabular


@dataclass(frozen=True, eq=False)
class PlaceboRecord:
    """Analyses of one data set under roll-outs that changed nothing."""

    table: pd.DataFrame  # a row for each method
    runs: pd.DataFrame  # a row for each draw and method
    outcome: str
    data_sha256: str
    notes: tuple[Note, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Placebo(Tabular):
    """How analyses of real outcomes fare when the starts are drawn afresh, so that treatment does nothing.

    Made by `placebo`. With several methods, the single numbers are those of the first. On a ratio scale, the spread
    is that of the logarithms, and the detectable effect is a ratio above 1, or its inverse, and only approximate.
    """

    _record: PlaceboRecord

    @property
    def sd(self) -> float:
        """The standard deviation of the estimates over the roll-outs."""
        return float(self._record.table["sd"].iloc[0])

    @property
    def coverage(self) -> float:
        """The share of the 95% intervals that contain the true value, which is 0, or 1 for a ratio."""
        return float(self._record.table["coverage"].iloc[0])

    @property
    def detectable_effect(self) -> float:
        """The effect, added to every treated outcome, that would have been significant at 5% in 80% of roll-outs.

        It is found by shifting their intervals, which is exact unless `debias` is off.
        """
        return float(self._record.table["detectable_effect"].iloc[0])

    @property
    def runs(self) -> pd.DataFrame:
        """A row for each `draw` and `method`, with its estimate, standard error, limits, seconds and any `error`."""
        return self._record.runs.copy()

    @property
    def notes(self) -> tuple[Note, ...]:
        """How the starts were drawn, what the numbers mean, and why any analysis failed."""
        return self._record.notes

    def tidy(self) -> pd.DataFrame:
        """A table of the methods.

        Returns
        -------
        DataFrame
            A row for each `method`, with its `draws` and how many `failed`, and for the others `bias`, `sd`,
            `relative_sd` (over the first method's), `mean_se`, `coverage`, `detectable_effect` and `seconds` for one.
            A column that ends in `_mcse` is the Monte Carlo error of another.
        """
        return self._record.table.copy()

    def summary(self) -> str:
        """The table as text to read.

        Returns
        -------
        str
            A line for each method, and the notes.
        """
        return lazy_display.monte_carlo.placebo_summary(self._record)

    def to_dict(self) -> dict[str, Any]:
        """The summary as plain values.

        Returns
        -------
        dict
            `sd`, `coverage`, `detectable_effect`, the `rows` of `tidy()` and the `notes`. What is missing is None.
        """
        first = {"sd": self.sd, "coverage": self.coverage, "detectable_effect": self.detectable_effect}
        return dict(for_json({**first, "rows": self._record.table, "notes": self.notes}))

    def _repr_html_(self) -> str:
        return lazy_display.views.placebo_html(self._record)


def placebo_record(placebo: Placebo) -> PlaceboRecord:
    """What a `Placebo` holds, for the rest of swtorch."""
    if not isinstance(placebo, Placebo):
        raise TypeError(f"Expected a swtorch.Placebo, which placebo makes, not a {type(placebo).__name__}.")
    return placebo._record  # noqa: SLF001

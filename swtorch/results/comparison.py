"""The table that `compare` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from swtorch._utils.values import for_json
from swtorch.notes import Note
from swtorch.results import lazy_display
from swtorch.results.export import Tabular
from swtorch.results.record import ComparisonRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Tabular):
    """Headline effects under several learners, correlations and effect structures. Made by `compare`."""

    _record: ComparisonRecord

    def tidy(self) -> pd.DataFrame:
        """A table of the analyses.

        Returns
        -------
        DataFrame
            A row for each `effect`, `learner` and `correlation`, with the headline's `estimate`, `std_error`,
            `conf_low`, `conf_high`, `p_value` and `df`, the learner's `r_squared`, the `seconds` taken, and the
            share of `variance_saved` against the unadjusted fit under independence.
        """
        return self._record.table.copy()

    @property
    def r_squared(self) -> pd.DataFrame:
        """A table of each learner's R-squared in each period. It is out of fold, or with `folds=1` in sample."""
        return self._record.r_squared.copy()

    @property
    def notes(self) -> tuple[Note, ...]:
        """The notes of all the analyses. A warning begins with the row that it belongs to."""
        return self._record.notes

    def summary(self) -> str:
        """The comparison as text to read.

        Returns
        -------
        str
            The analyses, the learners' R-squared by period, and the notes.
        """
        return lazy_display.comparison.summary(self._record)

    def to_dict(self) -> dict[str, Any]:
        """The comparison as plain values.

        Returns
        -------
        dict
            The `rows` of `tidy()`, `r_squared`, `in_sample` and `notes`. What cannot be estimated is None.
        """
        record = self._record
        parts = {"rows": record.table, "r_squared": record.r_squared, "in_sample": record.in_sample}
        return dict(for_json(parts | {"notes": record.notes}))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a forest plot.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.
        """
        return lazy_display.effect_plots.forest(self._record, ax)

    def _repr_html_(self) -> str:
        return lazy_display.views.comparison_html(self._record)


def comparison_record(comparison: Comparison) -> ComparisonRecord:
    """What a comparison holds, for the rest of swtorch."""
    if not isinstance(comparison, Comparison):
        raise TypeError(f"Expected a swtorch.Comparison, which compare makes, not a {type(comparison).__name__}.")
    return comparison._record  # noqa: SLF001

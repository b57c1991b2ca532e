"""The effects in the levels of a category."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from swtorch._utils.values import for_json
from swtorch.notes import Note
from swtorch.results import lazy_display
from swtorch.results.description import Observed
from swtorch.results.export import Tabular
from swtorch.results.inference import Contrast, Test

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class SubgroupsRecord:
    """Each list has an item for each level."""

    by: str
    outcome: str
    outcome_kind: str
    levels: list[str]
    headlines: list[Contrast]
    clusters: list[int]
    rows: list[int]
    vcov: np.ndarray  # NaN for a level without a standard error
    interaction: Test | None
    notes: tuple[Note, ...]
    # Older saved results have neither of these.
    observed: list[list[Observed]] = field(default_factory=list)  # under control and under treatment
    by_label: str | None = None

    @property
    def title(self) -> str:
        """What the category is called."""
        return self.by_label or self.by


@dataclass(frozen=True, eq=False, repr=False)
class Subgroups(Tabular):
    """The headline effect in each level of a category. Made by `subgroups`, and by `fit` for a trial with `by`."""

    _record: SubgroupsRecord

    @property
    def by(self) -> str:
        """The name of the column that defines the subgroups."""
        return self._record.by

    @property
    def interaction(self) -> Test | None:
        """The test that the levels with a standard error have the same effect; None if there are not two."""
        return self._record.interaction

    @property
    def vcov(self) -> pd.DataFrame:
        """The joint covariance of the effects, or for ratios that of their logarithms."""
        return pd.DataFrame(self._record.vcov.copy(), index=self._record.levels, columns=self._record.levels)

    @property
    def notes(self) -> tuple[Note, ...]:
        """Which levels have no interval and why, and what was left out."""
        return self._record.notes

    def tidy(self, level: float | None = None) -> pd.DataFrame:
        """A table of the subgroups.

        Parameters
        ----------
        level : float, optional
            The confidence level. By default that of the analysis.

        Returns
        -------
        DataFrame
            A row for each `subgroup`, with its `estimate`, `std_error`, `conf_low`, `conf_high`, `p_value`, `df`,
            `clusters` and `rows`. What cannot be estimated is NaN.
        """
        record = self._record
        table = pd.DataFrame([item.to_dict(level) for item in record.headlines])
        table = table.assign(subgroup=record.levels, clusters=record.clusters, rows=record.rows)
        return table[
            ["subgroup", "estimate", "std_error", "conf_low", "conf_high", "p_value", "df", "clusters", "rows"]
        ]

    def summary(self) -> str:
        """The table and the test as text to read.

        Returns
        -------
        str
            The effect in each level, the test of interaction, and the notes.
        """
        return str(lazy_display.sections.subgroup_table(self._record))

    def to_dict(self) -> dict[str, Any]:
        """The subgroups as plain values.

        Returns
        -------
        dict
            `by`, the `rows` of `tidy()`, the `interaction` and the `notes`. What cannot be estimated is None.
        """
        test = self.interaction and asdict(self.interaction)
        return dict(for_json({"by": self.by, "rows": self.tidy(), "interaction": test, "notes": self.notes}))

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
        return lazy_display.forests.draw([lazy_display.forests.of_subgroups([self._record])], ax)

    def _repr_html_(self) -> str:
        return lazy_display.views.table_html(lazy_display.sections.subgroup_table(self._record))

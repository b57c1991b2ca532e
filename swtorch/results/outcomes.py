"""The results of several outcomes."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from swtorch._utils.values import for_json
from swtorch._utils.words import suggest
from swtorch.notes import Note
from swtorch.results import export, lazy_display, saving, tables
from swtorch.results.export import Tabular
from swtorch.results.result import Result, as_variants
from swtorch.results.several import OutcomesRecord, unbounded

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TIDY = ["outcome", "estimate", "std_error", "conf_low", "conf_high", "p_value", "p_adjusted"]


@dataclass(frozen=True, eq=False, repr=False)
class Outcomes(Tabular, Mapping[str, Result]):
    """A mapping from each outcome that could be estimated to its `Result`. Made by `fit_all` and `load`.

    An outcome goes by its column, or by its label if another has that column too; a label always finds it. The primary
    outcomes are one family of tests, and the secondary ones another. Adjusted p-values and simultaneous intervals hold
    within each family.
    """

    _record: OutcomesRecord
    _results: dict[str, Result]

    def __getitem__(self, outcome: str) -> Result:
        names = [own.name for own in self._record.entries]
        if outcome not in names:
            outcome = next((own.name for own in self._record.entries if own.label == outcome), outcome)
        if outcome in self.failures:
            raise KeyError(f"There is no estimate for {outcome!r}. {self.failures[outcome]}")
        if outcome not in self._results:
            raise KeyError(f"There is no outcome {outcome!r}. {suggest(str(outcome), self._results)}")
        return self._results[outcome]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def failures(self) -> dict[str, str]:
        """For each outcome that could not be estimated, why not."""
        return {own.name: own.failure for own in self._record.entries if own.record is None}

    @property
    def coprimary_p_value(self) -> float:
        """For primary outcomes that succeed only together: the largest of their unadjusted p-values."""
        return self._record.coprimary_p_value

    @property
    def vcov(self) -> pd.DataFrame:
        """The joint covariance of the headline effects; for a ratio, of its logarithm. NaN where there is none."""
        table = self._table()
        std_error, names = table["std_error"].to_numpy(), table["outcome"].tolist()
        return pd.DataFrame(self._record.joint.correlation * np.outer(std_error, std_error), index=names, columns=names)

    @property
    def notes(self) -> tuple[Note, ...]:
        """The notes of all the outcomes, each once. One that not all have begins with those that do."""
        return self._record.notes

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """As `Result.tables`. The flow and the baseline characteristics are of the rows that have any outcome."""
        return tables.all_tables(self._record)

    def _table(self) -> pd.DataFrame:
        rows = []
        for own in self._record.entries:
            numbers = {} if own.record is None else {"scale": own.record.method.scale, **own.record.headline.to_dict()}
            rows.append({"outcome": own.name, "label": own.label, "primary": own.is_primary, **numbers})
        table = pd.DataFrame(rows).assign(p_adjusted=self._record.joint.p_adjusted)
        return table[[*TIDY, "df", "scale", "primary", "label"]]

    def tidy(self, level: float | None = None, *, simultaneous: bool = False) -> pd.DataFrame:
        """A table of the headline effects.

        Parameters
        ----------
        level : float, optional
            The confidence level. By default that of the analysis.
        simultaneous : bool, default False
            Widen the intervals, so that those of a family all hold together at the level of the analysis.

        Returns
        -------
        DataFrame
            A row for each `outcome`, with its `estimate`, `std_error`, `conf_low`, `conf_high`, `p_value` and
            `p_adjusted`. What cannot be estimated is NaN.
        """
        table, own_level = self._table()[TIDY], self._record.first.method.level
        if simultaneous and level not in (None, own_level):
            raise ValueError(f"Simultaneous intervals have the level of the analysis. Give fit_all level={level}.")
        if simultaneous:
            limits = unbounded(self._record.joint.limits)
        else:
            records = [own.record for own in self._record.entries]
            limits = np.array([own.headline.conf_int(level) if own else (np.nan, np.nan) for own in records])
        return table.assign(conf_low=limits[:, 0], conf_high=limits[:, 1])

    def with_variants(self, variants: Mapping[str, Any]) -> "Outcomes":
        """Add sensitivity analyses, which the summary, the report and the saved file then have.

        Of their warnings, only the kinds that the main analysis lacks are shown.

        Parameters
        ----------
        variants : mapping
            From the name of each to what `fit_all` or `fit` gave for it.

        Returns
        -------
        Outcomes
            The same results, with those beside them.
        """
        record = replace(self._record, variants=as_variants(self._record, variants))
        vars(record).update(vars(self._record) | {"variants": record.variants})  # with what has been worked out
        return Outcomes(record, self._results)

    def summary(self, *, full: bool = False) -> str:
        """The results as text to read.

        Parameters
        ----------
        full : bool, default False
            Follow them with the full summary of each outcome.

        Returns
        -------
        str
            The outcomes in one table, the data, any variants, and the warnings and other notes that bear on them.
        """
        return lazy_display.several.summary(self._record, full)

    def to_dict(self) -> dict[str, Any]:
        """The results as plain values.

        Returns
        -------
        dict
            The `outcomes` in one table with their simultaneous limits, `vcov`, `coprimary_p_value`, the `failures`, any
            `variants`, the `notes`, and under `results` each outcome's own. What cannot be estimated is None.
        """
        low, high = unbounded(self._record.joint.limits).T
        parts = {
            "outcomes": self._table().assign(simultaneous_low=low, simultaneous_high=high),
            "vcov": self.vcov.to_numpy(),
            "coprimary_p_value": self.coprimary_p_value,
            "failures": self.failures,
            "variants": tables.variants(self._record),
            "notes": self.notes,
            "results": {name: result.to_dict() for name, result in self.items()},
        }
        return dict(for_json(parts))

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """`tidy()` with each outcome's `df`, `scale`, `primary` and `label`, as CSV that is safe in a spreadsheet.

        Parameters
        ----------
        path : str or path, optional
            A file to write it to as well.

        Returns
        -------
        str
            The CSV text.
        """
        return export.to_csv(self._table(), path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `swtorch.load` reads. It holds no rows of data, and no pickle.

        Parameters
        ----------
        path : str or path
            The file, by custom with the suffix .swt.
        """
        saving.save_outcomes(self._record, path)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a forest plot. Outcomes in different units get panels of their own, inside the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.
        """
        return lazy_display.forests.draw(lazy_display.forests.of_outcomes(self._record), ax)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the results section of a paper, with its tables, figures and methods.

        Parameters
        ----------
        path : str or path
            The file: for Word if its name ends in .docx, and otherwise self-contained HTML.
        """
        lazy_display.report.write_report(self._record, path)

    __eq__, __hash__ = object.__eq__, object.__hash__  # as results do, and not as mappings

    def _repr_html_(self) -> str:
        return lazy_display.views.outcomes_html(self._record)

"""The validated trial that every analysis starts from."""

from dataclasses import InitVar, dataclass, field
from functools import partial
from typing import Any

from swtorch._utils.settings import among, documenting
from swtorch._utils.warning_filters import keeping_filters
from swtorch._utils.words import count, listing
from swtorch.errors import DataError
from swtorch.notes import Note, raise_warnings
from swtorch.trial.build import TrialData, build
from swtorch.trial.needed import needed_columns
from swtorch.trial.reading.columns import as_frame, outcomes_of
from swtorch.trial.several import Several, build_several
from swtorch.trial.spec import Spec


@documenting(Spec)
@dataclass(frozen=True, eq=False, repr=False)
class Trial(Spec):
    """A stepped-wedge trial: a table with a row per outcome, and what its columns mean.

    The table is in long form. A row is one person in one period, or a summary of several people: a mean with its
    `size`, or a count with its `denominator`. A count of events takes `person_time`. For a cohort, name `individual`.
    A time to event takes `time`, and an ordinal outcome `order`.
    Several outcomes are a list of columns or of `Outcome`s, and are analysed by `fit_all`.

    Say when clusters crossed over with either `treatment`, each row's condition, or `start`, each cluster's first
    treated period, which is empty if it was never treated. Once treated, a cluster must stay treated, unless
    `switching` is true. What really happened, if that was not the plan, is `received`. If
    `treatment` has a third condition, such as another arm, name the `control` labels to leave its rows out.

    Parameters
    ----------
    frame : DataFrame
        A pandas, polars or Arrow table. It is neither changed nor kept. Of a polars LazyFrame, an Arrow dataset, a
        DuckDB query or any Arrow stream, only the columns that are needed are read.
    {settings}

    Returns
    -------
    Trial
        The checked data, ready for `fit` or `fit_all`. Its `notes` say which rows were left out and which values were
        recoded. Each argument but `frame` is also an attribute.

    Raises
    ------
    DataError
        If a column cannot be understood. The message names the row and the value.
    DesignError
        If treatment is confounded with period.

    Warns
    -----
    AnalysisWarning
        If the data can be read but may not mean what they say, as when an outcome of -99 looks like a missing code.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame(
    ...     {"site": list("aabb"), "month": [1, 2, 1, 2], "on": [1, 1, 0, 1], "score": [3, 4, 1, None]}
    ... )
    >>> trial = Trial(frame, outcome="score", cluster="site", period="month", treatment="on")
    >>> trial.n_rows, trial.notes
    (3, ("Left out 1 row without an outcome in 'score'.",))
    """

    frame: InitVar[Any]
    _several: Several = field(init=False)

    @keeping_filters
    def __post_init__(self, frame: Any) -> None:
        super().__post_init__()
        spec = Spec(**among(Spec, vars(self)))
        table = as_frame(frame, partial(needed_columns, vars(spec)))
        outcomes = outcomes_of(table, spec)
        if len(outcomes) > 1:
            several = build_several(table, spec, outcomes)
        else:
            several = Several.of_one(build(table, spec, outcomes[0]))
        object.__setattr__(self, "_several", several)
        raise_warnings(self.notes)

    @property
    def notes(self) -> tuple[Note, ...]:
        """Everything that was left out or recoded, as sentences."""
        return self._several.notes

    @property
    def n_rows(self) -> int:
        """The rows that are left to analyse, for any outcome."""
        return len(self._several.common.sample.outcome)

    @property
    def n_clusters(self) -> int:
        """The clusters that have such a row."""
        return len(self._several.common.sample.design.clusters)

    @property
    def n_periods(self) -> int:
        """The periods that have such a row."""
        return len(self._several.common.sample.design.periods)

    def _repr_html_(self) -> str:
        from swtorch.display.views import trial_html

        return trial_html(self._several)

    def __repr__(self) -> str:
        sizes = count(self.n_rows, "row"), count(self.n_clusters, "cluster"), count(self.n_periods, "period")
        return f"<Trial of {listing(own.name for own in self._several.outcomes)}: {', '.join(sizes)}>"


def several_of(trial: Trial) -> Several:
    """What a trial holds, for the rest of swtorch."""
    if not isinstance(trial, Trial):
        raise TypeError(f"Expected a swtorch.Trial, not a {type(trial).__name__}. Use Trial(frame, outcome=...).")
    return trial._several  # noqa: SLF001


def data_of(trial: Trial) -> TrialData:
    """The same, for what takes one outcome."""
    several = several_of(trial)
    if len(several.outcomes) > 1:
        raise DataError(
            f"This takes one outcome, but the trial has {listing(own.name for own in several.outcomes)}. Analyse them "
            "together with fit_all, or name one of them in outcome= (--outcome)."
        )
    return several.common


def trial_of(data: TrialData) -> Trial:
    """The reverse of `data_of`, for data that need not be read again."""
    trial = object.__new__(Trial)
    vars(trial).update(vars(data.spec), _several=Several.of_one(data))
    return trial

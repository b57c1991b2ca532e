"""What the columns of a table mean: the arguments of `Trial`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from swtorch._utils import values
from swtorch._utils.settings import as_tuple, declared, normalise, option
from swtorch.errors import DataError
from swtorch.trial.outcome import Outcome, normalised

COLUMNS, ROWS, RECORDING = "The trial's columns", "Covariates and rows", "How the trial was recorded"
KINDS = "Times to event, and ordinal outcomes"
WEIGHTS = ("denominator", "size", "person_time")  # the arguments that say how much a row counts
BESIDE_OUTCOME = (*WEIGHTS, "time")  # the columns that are read with an outcome, which has at most one of them
BLANK = "NA"  # the label of an empty cell in the treatment column


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Spec:
    """The roles of the columns, and the rows to keep. Each list is held as a tuple."""

    outcome: Any = option(
        kind="name",
        takes="str, Outcome or list",
        group=COLUMNS,
        help="Column of the outcome, or several: numbers, or yes and no.",
    )
    cluster: Any = option(
        kind="name",
        takes="str or list",
        group=COLUMNS,
        help="Column of the randomized unit, or several that name it together; the person, under individual "
        "randomization.",
    )
    period: str = option(
        kind="name", group=COLUMNS, help="Column of the period: numbers, dates or labels such as 2016Q1."
    )
    treatment: str | None = option(
        None, kind="name", group=COLUMNS, help="Column that says whether the row is treated."
    )
    start: str | None = option(
        None, kind="name", group=COLUMNS, help="Column of the cluster's first treated period, in place of treatment."
    )
    treated: Any = option((), kind="list", group=COLUMNS, help="Labels in the treatment column that mean treated.")
    control: Any = option(
        (),
        kind="list",
        group=COLUMNS,
        advanced=True,
        help="Labels in the treatment column that mean control, with NA for a blank. Rows with any other label are "
        "then left out.",
    )
    transition: Any = option(
        (), kind="list", group=COLUMNS, help="Labels in the treatment column of transition rows, which are left out."
    )
    individual: str | None = option(None, kind="name", group=COLUMNS, help="Column of the person's id, for cohorts.")
    covariates: Any = option(
        (), kind="list", group=ROWS, help="Columns of baseline covariates, which may hold vectors."
    )
    text: Any = option((), kind="list", group=ROWS, help="Columns of free text, written before treatment could act.")
    categorical: Any = option(
        (),
        kind="list",
        group=ROWS,
        advanced=True,
        help="Covariates whose numbers are codes of categories, and ids with over 1,000 levels.",
    )
    baseline: Any = option(
        (),
        kind="list",
        group=ROWS,
        advanced=True,
        help="Columns whose mean before the first start becomes a covariate; those periods are left out.",
    )
    strata: Any = option((), kind="list", group=COLUMNS, help="Columns within which starts were randomized.")
    denominator: str | None = option(
        None, kind="name", group=COLUMNS, help="Column that the outcome is a count out of."
    )
    size: str | None = option(
        None, kind="name", group=COLUMNS, advanced=True, help="Column of how many people the outcome is a mean of."
    )
    person_time: str | None = option(
        None,
        kind="name",
        group=COLUMNS,
        advanced=True,
        help="Column of the time in which the outcome, a count of events, was seen.",
    )
    by: Any = option(
        (),
        kind="list",
        group=ROWS,
        help="Columns of baseline categories, for each level of which the result also gives an effect.",
    )
    describe: Any = option(
        (),
        kind="list",
        group=ROWS,
        advanced=True,
        help="Further columns for the table of baseline characteristics. They are not adjusted for.",
    )
    variable_labels: Any = option(
        (),
        kind="list",
        takes="mapping or list",
        group=ROWS,
        advanced=True,
        help="What tables and reports call the columns, as in age=Age. By default, the file's own variable labels.",
    )
    period_order: Any = option(
        (),
        kind="list",
        group=COLUMNS,
        advanced=True,
        help="The periods in order of time, if that is not evident or some have no rows.",
    )
    where: Any = option(
        (),
        kind="list",
        group=ROWS,
        help="Conditions that rows must meet, such as study=1 or age>=18. Other rows count as having no outcome.",
    )
    missing: Any = option(
        (),
        kind="list",
        group=RECORDING,
        help="Codes that mean missing: in the outcome and every covariate, or in one column, as in age=999.",
    )
    event: Any = option(
        (), kind="list", group=RECORDING, help="Labels or codes of the outcome that count as 1. Any other counts as 0."
    )
    received: str | None = option(
        None,
        kind="name",
        group=RECORDING,
        advanced=True,
        help="Column of whether each row had the treatment, or of its cluster's actual start. The start or the "
        "treatment is then what was assigned.",
    )
    switching: bool = option(
        False, kind="switch", group=RECORDING, advanced=True, help="Treatment may stop and start again."
    )
    schedule: Any = option(
        None,
        kind="name",
        takes="path or DataFrame",
        group=RECORDING,
        help="A file or table with a row for each cluster, which supplies its start, strata or covariates.",
    )
    schedule_sheet: str | int | None = option(
        None,
        kind="name",
        takes="str or int",
        group=RECORDING,
        advanced=True,
        help="The schedule's sheet, if its workbook has several.",
    )
    period_length: str | None = option(
        None,
        group=RECORDING,
        help="Group the dates in period by week, month, quarter or year, or by a length such as '28 days'.",
    )
    partial: str | None = option(
        None,
        choices=("drop", "treated", "control"),
        group=RECORDING,
        advanced=True,
        help="What a period in which a cluster switches part-way counts as. Unless told, it is dropped with a warning.",
    )
    as_written: Any = option(
        (),
        kind="list",
        group=RECORDING,
        advanced=True,
        help="Columns whose values you have checked. They are not tidied, and raise no suspicion.",
    )
    time: str | None = option(
        None,
        kind="name",
        group=KINDS,
        advanced=True,
        help="Column of how long each person was followed. The outcome then says whether that ended in the event.",
    )
    competing: Any = option(
        (),
        kind="list",
        group=KINDS,
        advanced=True,
        help="With time, the outcome's labels for events that rule out the one of interest, as death does discharge.",
    )
    entry: str | None = option(
        None,
        kind="name",
        group=KINDS,
        advanced=True,
        help="With time in days, the column of the date on which each person's follow-up began.",
    )
    order: Any = option(
        (), kind="list", group=KINDS, advanced=True, help="An ordinal outcome's labels, from lowest to highest."
    )

    def __post_init__(self) -> None:
        normalise(self)
        object.__setattr__(self, "outcome", normalised(self.outcome))
        object.__setattr__(self, "variable_labels", as_labels(self.variable_labels))
        if isinstance(self.cluster, list):
            object.__setattr__(self, "cluster", self.cluster[0] if len(self.cluster) == 1 else tuple(self.cluster))
        if self.treatment is None and self.start is None and self.schedule is not None:
            object.__setattr__(self, "start", "start")
        for setting in declared(Spec):
            if setting.kind == "list" and setting.name != "variable_labels":
                object.__setattr__(self, setting.name, as_tuple(getattr(self, setting.name)))
        for name in ("treated", "control", "transition"):
            object.__setattr__(self, name, tuple(map(_label, getattr(self, name))))
        if self.treatment is None and self.start is None:
            raise DataError("Say when clusters were treated, with treatment= (--treatment) or start= (--start).")
        if self.treatment is not None and self.start is not None and not (self.transition or self.control):
            raise DataError(
                "Give treatment= or start=. Both go together only with transition= or control=. If one is the plan and "
                "the other what happened, give the latter as received= (--received)."
            )
        if self.switching and (self.treatment is None or self.start is not None):
            raise DataError("A start cannot say when treatment stops, so switching=True needs treatment= in its place.")
        if self.switching and self.entry is not None:
            raise DataError(
                "entry= follows controls to their cluster's one switch, so it cannot go with switching=True."
            )
        if self.treatment is None and (self.treated or self.control or self.transition):
            raise DataError("treated=, control= and transition= name labels of treatment=, which was not given.")
        if self.size is not None and self.denominator is not None:
            raise DataError("Give denominator= for a count or size= for a mean, but not both.")
        if self.person_time is not None and is_aggregated(self):
            raise DataError("With person_time= the outcome is a count of events, which takes no size= or denominator=.")
        if self.event and self.denominator is not None:
            raise DataError("With denominator= the outcome is already a count of events, so it takes no event=.")
        if self.period_length is not None and self.period_order:
            raise DataError("Dates that are grouped by period_length= have their order, so leave out period_order=.")
        if self.schedule_sheet is not None and self.schedule is None:
            raise DataError("schedule_sheet= names a sheet of the schedule= file, which was not given.")
        if self.individual is not None and is_aggregated(self):
            raise DataError("A row is either one individual= or, with size= or denominator=, several people.")
        weights = [f"{name}=" for name in WEIGHTS if getattr(self, name) is not None]
        if self.time is not None and weights:
            raise DataError(f"With time=, each row is one person's follow-up, which takes no {weights[0]}.")
        if self.order and (others := weights + ["time="] * (self.time is not None) + ["event="] * bool(self.event)):
            raise DataError(f"With order=, each row is one person's level, which takes no {others[0]}.")


def _label(given: Any) -> Any:
    """A label of the treatment column, with one spelling for all the ways to write a blank."""
    return BLANK if given is None or values.text(given).casefold() in values.MISSING else given


def as_labels(given: Any) -> dict[Any, str]:
    """A label for each column, from a mapping or from items such as 'age=Age'."""
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        pairs = [(name.strip(), label) for name, _, label in (str(item).partition("=") for item in as_tuple(given))]
    for name, label in pairs:
        if not isinstance(label, str) or not label.strip():
            raise DataError(f"variable_labels= needs some text for each column, as in age=Age, but {name!r} has none.")
    return {name: label.strip() for name, label in pairs}


def for_outcome(spec: Spec, outcome: Outcome) -> Spec:
    """The roles in the analysis of one outcome. Its own weight, time or order replaces all of the trial's."""
    own = {name: getattr(outcome, name) for name in (*BESIDE_OUTCOME, "order")}
    own = own if any(value not in (None, ()) for value in own.values()) else {}
    counts_events = outcome.denominator is not None or outcome.person_time is not None
    if outcome.event or counts_events or outcome.order:
        own["event"] = outcome.event
    if outcome.competing or (spec.time is not None and own.get("time", spec.time) is None):
        own["competing"] = outcome.competing
    if own.get("time", spec.time) is None:
        own["entry"] = None
    return replace(spec, outcome=outcome.column, where=(*spec.where, *outcome.where), **own)


def each_outcome(spec: Spec) -> list[Spec]:
    """`for_outcome` of each, if the outcome is a tuple of `Outcome`s; or else the one that there is."""
    are_several = isinstance(spec.outcome, tuple) and all(isinstance(item, Outcome) for item in spec.outcome)
    return [for_outcome(spec, item) for item in spec.outcome] if are_several else [spec]


def is_aggregated(spec: Spec) -> bool:
    """Whether a row may stand for several people."""
    return spec.size is not None or spec.denominator is not None


def cluster_name(cluster: Any) -> str:
    """What to call the clusters, which one column names or several."""
    return ", ".join(map(str, cluster)) if isinstance(cluster, list | tuple) else str(cluster)


def given_arguments(spec: Spec) -> dict[str, Any]:
    """The arguments that were not left at their defaults."""
    arguments = {setting.name: getattr(spec, setting.name) for setting in declared(Spec)}
    return {name: value for name, value in arguments.items() if value not in (None, (), {}) and value is not False}

"""What made a result."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from swtorch._utils.settings import USUAL_LEVEL
from swtorch.effects.scales import HAZARD, SCALES, WIN
from swtorch.outcomes.kind import OutcomeKind
from swtorch.outcomes.kinds import KINDS
from swtorch.trial.flow import Flow


@dataclass(frozen=True, kw_only=True)
class Method:
    """The facts of an analysis, with every "auto" settled. `Result.method` explains each field.

    They are all values that JSON can hold, so that a saved result gives them back unchanged.
    """

    effect: str
    estimand: str
    scale: str
    outcome_kind: str
    missing_model: dict[str, Any] | None
    exposure: str = "assigned"
    by_receipt: bool = False
    washout: int = 0
    horizon: float | None = None
    crossing: str = "entry"
    crossed: int | None = None  # None unless the dates of entry are known

    learner: str
    learners: list[dict[str, Any]]
    folds: int | None  # None for supplied predictions
    pool_periods: bool | None
    debias: bool | None
    seed: int | None
    shared_with: list[str] = field(default_factory=list)
    covariates: list[str]  # with the text
    text: list[str]
    scores: list[dict[str, Any]]
    prior: dict[str, Any] | None
    incomplete_covariates: list[str]
    cluster_summaries: list[str] | None  # None where a result of format version 1 does not say
    crossfit_for: dict[str, str]
    stacking: list[dict[str, float]]
    predictions_sha256: str | None

    correlation: str
    correlation_chosen_by: Literal["user", "design", "bic", "fallback"]
    bases: list[str]
    size_weighted_bases: list[str]
    center: bool
    solver: str
    equations: int
    covariance: dict[str, float] | None
    correction: str
    correction_name: str
    converged: bool
    split_estimates: list[float]

    inference: str = "robust"
    level: float = USUAL_LEVEL
    margin: float | None = None

    n_rows: int
    n_individuals: int | None = None  # in a cohort; None in any other trial, or where a saved result does not say
    flow: Flow
    unused_cells: int
    clusters_may_be_people: bool

    trial: dict[str, Any]
    labels: dict[str, str] = field(default_factory=dict)
    options: dict[str, Any]
    randomizing: dict[str, Any]
    source: dict[str, Any]
    data_sha256: str
    device: str | None
    training_device: str | None
    precision: str | None
    versions: dict[str, str]

    @property
    def outcome(self) -> str:
        """What the outcome is called."""
        return self.label(self.trial["outcome"])

    def label(self, column: object) -> str:
        """What a column is called: its label, or else its name."""
        return self.labels.get(str(column), str(column))

    @property
    def strata(self) -> list[str]:
        """What the columns are called within which starts were randomized."""
        return [self.label(name) for name in self.trial.get("strata", ())]

    @property
    def kind(self) -> OutcomeKind:
        """Of the outcome."""
        return KINDS[self.outcome_kind]

    @property
    def measure(self) -> str:
        """What the effect is called, such as "risk ratio"."""
        return self.kind.measure(SCALES[self.scale])

    @property
    def full_measure(self) -> str:
        """The same, but a hazard ratio beside competing events is called cause-specific."""
        return "cause-specific " * (self.scale == HAZARD.name and "competing" in self.trial) + self.measure

    @property
    def is_derived(self) -> bool:
        """Whether the equations saw numbers that were derived from the outcomes."""
        return "time" in self.trial or self.scale == WIN.name

    @property
    def until(self) -> str:
        """Any horizon, as in " by days = 30"."""
        if self.horizon is None:
            return ""
        return f" {'by' if self.kind.in_percent else 'up to'} {self.label(self.trial['time'])} = {self.horizon:g}"

    @property
    def where(self) -> str:
        """The conditions by which rows were chosen, as in "age>=18 and site!=3"."""
        return " and ".join(map(str, self.trial.get("where", ())))

    @property
    def modelled_rows(self) -> int:
        """How many missing outcomes were modelled, and not left out."""
        return int(self.missing_model["rows"]) if self.missing_model else 0

    @property
    def stacked_learners(self) -> list[str]:
        """The names of the learners in a stack, or none if there is no stack."""
        if not self.stacking:
            return []
        return [name for name in self.stacking[0] if name not in ("repeat", "fold")]

    @property
    def is_qif(self) -> bool:
        return len(self.bases) > 1

    def to_dict(self) -> dict[str, Any]:
        """A deep copy, as plain values."""
        return asdict(self)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Method":
        """The reverse of `to_dict`."""
        return cls(**{**stored, "flow": Flow(**stored["flow"])})

"""What results and comparisons hold, behind their public classes. `saving` writes it, and `display` reads it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from swtorch._utils import values
from swtorch._utils.warning_filters import keeping_filters
from swtorch._utils.words import listing, suggest
from swtorch.effects.structures import Axis, Structure, Term, structure_of
from swtorch.errors import DesignError
from swtorch.notes import Note
from swtorch.results.diagnostics import Diagnostics
from swtorch.results.estimates import Estimates
from swtorch.results.inference import Contrast
from swtorch.results.method import Method
from swtorch.results.randomization import RandomizationTest
from swtorch.results.subgroups import SubgroupsRecord
from swtorch.trial.design import Design

NUMBERS = ["estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"]
TIDY = ["term", "period", "duration", *NUMBERS]
COMPARED = [
    *["effect", "learner", "correlation"],
    *["estimate", "std_error", "conf_low", "conf_high", "p_value", "df"],
    *["variance_saved", "r_squared", "seconds"],
]


@dataclass(frozen=True, eq=False)
class Record:
    """The estimates, and the facts about them."""

    design: Design
    terms: tuple[Term, ...]
    estimates: Estimates
    method: Method
    fit_notes: tuple[Note, ...]
    curves: list[dict[str, float]]
    # Diagnostics cost several more fits, which a simulation never looks at, so they wait until asked for.
    diagnose: Callable[[], Diagnostics]
    randomization: RandomizationTest | None = None  # if the analysis included one
    find_subgroups: Callable[[], list[SubgroupsRecord]] = list

    @cached_property
    @keeping_filters
    def subgroups(self) -> list[SubgroupsRecord]:
        return self.find_subgroups()

    @cached_property
    @keeping_filters
    def diagnostics(self) -> Diagnostics:
        return self.diagnose()

    @cached_property
    def headline(self) -> Contrast:
        return self.estimates.headline()

    @property
    def notes(self) -> tuple[Note, ...]:
        """Those of the diagnostics, and then those of the fit."""
        return (*self.diagnostics.warnings, *self.fit_notes)

    @property
    def structure(self) -> Structure:
        return structure_of({**self.method.options, "effect": self.method.effect})

    @cached_property
    def term_names(self) -> list[str]:
        return [self.structure.term_name(term, self.design.period_names) for term in self.terms]

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each term, with the columns `TIDY` and the degrees of freedom."""
        numbers = pd.DataFrame([item.to_dict(level) for item in self.estimates.each()])
        periods = [None if term.period is None else self.design.periods[term.period] for term in self.terms]
        durations = [term.duration for term in self.terms]
        return numbers.assign(term=self.term_names, period=periods, duration=durations)[[*TIDY, "df"]]

    def vcov(self) -> np.ndarray:
        """(terms, terms) With NaN for those that have no standard error."""
        lacking = self.estimates.unsupported
        return np.where(lacking[:, None] | lacking, np.nan, self.estimates.vcov)


def chosen_terms(record: Record, durations: Any, periods: Any) -> np.ndarray:
    """(terms,) Those at these durations and in these periods. None stands for all."""
    chosen = np.ones(len(record.terms), dtype=bool)
    if durations is not None:
        chosen &= _window(record, "duration", durations)
    if periods is not None:
        chosen &= _window(record, "period", periods)
    if not chosen.any():
        raise DesignError("No effect has both one of these durations and one of these periods.")
    return chosen


def _window(record: Record, axis: Axis, wanted: Any) -> np.ndarray:
    if axis not in record.structure.axes:
        raise DesignError(f"effect={record.method.effect!r} does not vary by {axis}, so it has no {axis}s to pick.")
    places = [getattr(term, axis) for term in record.terms]
    labels = {place: record.design.periods[place] if axis == "period" else place for place in sorted(set(places))}
    known = {values.meaning(label): place for place, label in labels.items()}

    def place(label: Any) -> int:
        if values.meaning(label) not in known:
            raise DesignError(
                f"There is no effect for {axis} {values.text(label)}. "
                f"There are: {listing(map(values.text, labels.values()), 20)}."
            )
        return known[values.meaning(label)]

    if isinstance(wanted, slice):
        first = min(places) if wanted.start is None else place(wanted.start)
        last = max(places) if wanted.stop is None else place(wanted.stop)
        return np.isin(places, range(first, last + 1, wanted.step or 1))
    several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    return np.isin(places, [place(label) for label in (wanted if several else [wanted])])


def contrast_weights(names: list[str], weights: Any) -> np.ndarray:
    """(terms,) From a weight for each term, or from a mapping of some terms' names to weights."""
    by_name = isinstance(weights, pd.Series) and weights.index.inferred_type == "string"
    if by_name or isinstance(weights, Mapping):
        named = dict(weights)
        for term in named:
            if term not in names:
                raise ValueError(f"There is no term {term!r}. {suggest(str(term), names)}")
        weights = [named.get(name, 0) for name in names]
    vector = np.asarray(weights, dtype=float)
    if vector.shape != (len(names),) or not np.isfinite(vector).all() or not vector.any():
        raise ValueError(f"A contrast needs {len(names)} finite weights, one for each effect and not all 0.")
    return vector


@dataclass(frozen=True, eq=False)
class ComparisonRecord:
    """Several analyses of one trial."""

    table: pd.DataFrame  # a row for each analysis, with the columns COMPARED
    r_squared: pd.DataFrame  # by effect, learner and period
    in_sample: bool  # the learners were fitted to the rows that they predict
    estimand: str
    scale: str
    outcome_kind: str
    outcome: str
    data_sha256: str
    notes: tuple[Note, ...]

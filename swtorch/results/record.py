"""What results and comparisons hold, behind their public classes. `saving` writes it, and `display` reads it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from swtorch._utils.warning_filters import keeping_filters
from swtorch.effects.scales import Kind
from swtorch.effects.structures import Structure, Term, structure_of
from swtorch.notes import Note
from swtorch.results.diagnostics import Diagnostics
from swtorch.results.inference import Contrast, Inference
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
    inference: Inference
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
        return self.inference.headline()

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
        numbers = pd.DataFrame([item.to_dict(level) for item in self.inference.each()])
        periods = [None if term.period is None else self.design.periods[term.period] for term in self.terms]
        durations = [term.duration for term in self.terms]
        return numbers.assign(term=self.term_names, period=periods, duration=durations)[[*TIDY, "df"]]

    def vcov(self) -> np.ndarray:
        """(terms, terms) With NaN for those that have no standard error."""
        lacking = self.inference.unsupported
        return np.where(lacking[:, None] | lacking, np.nan, self.inference.vcov)


@dataclass(frozen=True, eq=False)
class ComparisonRecord:
    """Several analyses of one trial."""

    table: pd.DataFrame  # a row for each analysis, with the columns COMPARED
    r_squared: pd.DataFrame  # by effect, learner and period
    in_sample: bool  # the learners were fitted to the rows that they predict
    estimand: str
    scale: str
    outcome_kind: Kind
    outcome: str
    data_sha256: str
    notes: tuple[Note, ...]

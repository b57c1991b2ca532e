"""What results and comparisons hold, behind their public classes. `saving` writes it, and `display` reads it."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from swtorch._utils import values
from swtorch._utils.warning_filters import keeping_filters
from swtorch._utils.words import listing, suggest
from swtorch.effects.scales import DIFFERENCE, RATIO, SCALES, WIN
from swtorch.effects.structures import Axis, Structure, Term, structure_of
from swtorch.errors import DesignError
from swtorch.notes import Note
from swtorch.results.description import Description, Observed
from swtorch.results.diagnostics import Diagnostics, Means
from swtorch.results.estimates import Estimates
from swtorch.results.inference import Compliance, Contrast, Test, statistic_at
from swtorch.results.method import Method
from swtorch.results.randomization import PermutedScores, RandomizationTest, Randomized, RandomizedContrast
from swtorch.results.subgroups import SubgroupsRecord
from swtorch.results.variants import Variant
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
    describe: Callable[[], Description]
    observe: Callable[[], list[Observed]]
    randomization: RandomizationTest | None = None  # if the analysis included one
    find_subgroups: Callable[[], list[SubgroupsRecord]] = list
    randomized: Randomized | None = None  # under inference="randomization"; `estimates` stay the robust ones
    scores: PermutedScores | None = None  # behind that; a saved result has none
    variants: tuple[Variant, ...] = ()
    compliance: Compliance | None = None  # under exposure="complier"

    @cached_property
    def description(self) -> Description:
        return self.describe()

    @cached_property
    def observed(self) -> list[Observed]:
        """Under control and under treatment."""
        return self.observe()

    def with_variants(self, variants: tuple[Variant, ...]) -> "Record":
        """The same, without working out again what is known."""
        other = replace(self, variants=variants)
        vars(other).update(vars(self) | {"variants": variants})
        return other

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
        return headline_of(self.estimates, self.randomized)

    def contrast(self, weights: np.ndarray) -> Contrast:
        """The sum with these (terms,) weights. A multiple of the headline keeps its kind of inference."""
        own, headline = self.estimates.headline_weights, self.headline
        factor = float(weights @ own / (own @ own))
        if not (isinstance(headline, RandomizedContrast) and np.allclose(weights, factor * own, rtol=1e-12, atol=0)):
            return self.estimates.contrast(weights)
        return headline if math.isclose(factor, 1) else headline.times(factor)

    @property
    def means(self) -> Means:
        """Those of the diagnostics, with the headline on its own scale."""
        means, link = self.diagnostics.means, SCALES[self.method.scale].link
        if self.randomized and link == DIFFERENCE.link and means.difference:
            return replace(means, difference=self.headline)
        return replace(means, ratio=self.headline) if self.randomized and link == RATIO.link and means.ratio else means

    def win_probability(self, level: float | None = None) -> dict[str, float] | None:
        """The `estimate` and the limits behind win odds."""
        if self.method.scale != WIN.name:
            return None
        odds = np.array([self.headline.estimate, *self.headline.conf_int(level)])
        return dict(zip(("estimate", "conf_low", "conf_high"), (1 - 1 / (1 + odds)).tolist(), strict=True))

    @cached_property
    def noninferiority(self) -> Test | None:
        """The one-sided test that the effect is as harmful as the margin, or more."""
        margin, headline, scale = self.method.margin, self.headline, SCALES[self.method.scale]
        if margin is None:
            return None
        if self.randomized and self.randomized.at_margin:
            statistic, two_sided = astuple(self.randomized.at_margin)
        else:
            statistic = statistic_at(headline, float(scale.coefficient(margin)))
            two_sided = float(2 * special.stdtr(headline.df, -abs(statistic)))
        is_rise = margin > scale.null
        cleared = -statistic if is_rise else statistic
        null = f"the effect is {margin:g} or {'more' if is_rise else 'less'}"
        return Test(null, cleared, headline.df, None, two_sided / 2 if cleared > 0 else 1 - two_sided / 2)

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

    def table(self, level: float | None = None) -> pd.DataFrame:
        """A row for each term, with the columns `TIDY` and the degrees of freedom."""
        numbers = pd.DataFrame([self.contrast(row).to_dict(level) for row in np.eye(len(self.terms))])
        periods = [None if term.period is None else self.design.periods[term.period] for term in self.terms]
        durations = [term.duration for term in self.terms]
        return numbers.assign(term=self.term_names, period=periods, duration=durations)[[*TIDY, "df"]]

    def vcov(self) -> np.ndarray:
        """(terms, terms) With NaN for those that have no standard error."""
        if self.randomized and len(self.terms) == 1:
            return np.array([[self.headline.std_error**2]])
        lacking = self.estimates.unsupported
        return np.where(lacking[:, None] | lacking, np.nan, self.estimates.vcov)


def headline_of(estimates: Estimates, randomized: Randomized | None) -> Contrast:
    """The effect that a result leads with, under its kind of inference."""
    robust = estimates.headline()
    if randomized is None:
        return robust
    parts = robust.estimate, randomized.std_error, math.inf, robust.scale, robust.level
    return RandomizedContrast(*parts, test=randomized.test)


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
    level: float

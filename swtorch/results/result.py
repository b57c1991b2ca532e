"""The result of an analysis."""

import copy
import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from swtorch._utils.settings import checked_level
from swtorch._utils.values import for_json
from swtorch.errors import DataError, DesignError
from swtorch.notes import Note
from swtorch.results import export, lazy_display, saving, tables
from swtorch.results.comparison import Comparison, comparison_record
from swtorch.results.diagnostics import ICC, Diagnostics, Means
from swtorch.results.export import Tabular
from swtorch.results.inference import Contrast, Test
from swtorch.results.placebo import Placebo, placebo_record
from swtorch.results.randomization import RandomizationTest
from swtorch.results.record import TIDY, Record, chosen_terms, contrast_weights
from swtorch.results.several import OutcomesRecord
from swtorch.results.subgroups import Subgroups
from swtorch.results.variants import Variant

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Result(Tabular):
    """Estimated effects, with their intervals, diagnostics and notes. Made by `fit`, `estimate` and `load`.

    The *headline* effect is the constant one, or else the mean of the effects. On a ratio scale, estimates and limits
    are ratios, means are geometric, and standard errors and `vcov` belong to the logarithms.

    Examples
    --------
    >>> import swtorch as sw
    >>> result = sw.fit(sw.simulation.Wedge().draw().trial, effect="duration", learner="linear")
    >>> list(result.tidy()["duration"])
    [1, 2, 3, 4, 5, 6]
    >>> low, high = result.average(durations=[1, 2, 3]).conf_int()
    >>> low < 1 < high
    True
    """

    _record: Record
    _randomize: Callable[..., RandomizationTest] | None = None

    @property
    def estimate(self) -> float:
        """The headline effect."""
        return self._record.headline.estimate

    @property
    def std_error(self) -> float:
        """The headline's standard error: cluster-robust, or from the permuted score. NaN if the data give none."""
        return self._record.headline.std_error

    @property
    def p_value(self) -> float:
        """The two-sided p-value of the headline, against no effect."""
        return self._record.headline.p_value

    @property
    def df(self) -> float:
        """The degrees of freedom of the headline's t distribution, which are infinite under randomization inference."""
        return self._record.headline.df

    def conf_int(self, level: float | None = None) -> tuple[float, float]:
        """The confidence interval of the headline effect.

        Parameters
        ----------
        level : float, optional
            The confidence level. By default that of the analysis.

        Returns
        -------
        tuple of float
            The lower and the upper limit.
        """
        return self._record.headline.conf_int(level)

    @property
    def noninferiority(self) -> Test | None:
        """With `margin`, the one-sided `Test` that the headline is as harmful as that or more; otherwise None.

        Its p-value is below (1 - level) / 2 when the whole interval lies on the better side of the margin.
        """
        return self._record.noninferiority

    @property
    def n_rows(self) -> int:
        """The number of rows analysed, after `Trial` left out any."""
        return self._record.method.n_rows

    @property
    def n_clusters(self) -> int:
        """The number of clusters with at least one row analysed."""
        return len(self._record.design.clusters)

    @property
    def n_periods(self) -> int:
        """The number of periods with at least one row analysed."""
        return len(self._record.design.periods)

    @property
    def method(self) -> dict[str, Any]:
        """What was done, with every "auto" resolved, and what is needed to do it again.

        It is a dict of plain values, with these keys.

        effect, estimand, scale, outcome_kind
            The question, and whether the outcome is a "number", "binary", a "rate" or "ordinal". A time to event is a
            "time to event" for its hazard, and otherwise a "risk by horizon" or a "restricted mean".
        exposure, washout, by_receipt
            Those options, and whether the effect is of each row's receipt, and not of whole cells' conditions.
        horizon, crossing, crossed
            For a time to event, those options; and with `entry`, how many controls were followed past their switch.
        missing_model
            None unless missing outcomes were modelled. Then their `rows`, the columns that both models were `given`,
            what the probability of being observed was fitted by (`chance_by`), the `largest_weight`, how many were
            `bounded`, and the `effective_share` of the observed rows that such weights are worth.
        learner, folds, pool_periods, debias, seed
            How outcomes were predicted. All but the first are None for supplied predictions.
        shared_with
            The other outcomes that the networks were trained on as well, by `fit_all`.
        learners
            The `name` and `settings` of each learner. A network's are its whole recipe, as `Neural` takes it.
        covariates, incomplete_covariates, cluster_summaries
            The trial's covariates, those with gaps, and the summaries that a learner saw.
        text, scores
            Those of the covariates that are text. For each text, long vector, id and prior, the `kind` of score by
            which it reached the learner, and in how many `folds` of all repeats that predicted anything.
        prior
            None, or its `sha256`, `outcome`, `n_rows`, `covariates` and `text`.
        crossfit_for
            The `effect` or `estimand` that `crossfit` was given, where `estimate` then took another.
        stacking, predictions_sha256
            The weights of stacked learners in each fold; a hash of supplied predictions.
        correlation, correlation_chosen_by, bases, size_weighted_bases, center, solver, equations, converged
            The estimating equations. The "user", the "design" or "bic" chose the bases, or they are a "fallback".
            Some may give larger clusters more weight.
        covariance, correction, correction_name, split_estimates
            The shares of the fitted variance components; the small-sample correction, and its name in a report;
            each repeat's headline.
        inference, level, margin
            Where the headline's interval comes from, the confidence level, and any margin of non-inferiority.
        n_rows, flow, unused_cells
            The rows kept; those left out, by reason; the cells left out with effects that are not identified.
        n_individuals
            In a cohort, the number of distinct participants with an outcome. Otherwise None.
        clusters_may_be_people
            If so, a report names no cluster.
        trial, options, randomizing, source
            The arguments of `Trial`, of `fit`, of any randomization test that it included, and of `read`.
        labels
            What the columns are called, where that is not their name.
        data_sha256, device, training_device, precision, versions
            A hash of the values analysed, and where and with what they were analysed.
        """
        return self._record.method.to_dict()

    @property
    def diagnostics(self) -> Diagnostics:
        """Checks on the analysis, as a `Diagnostics`. They are worked out when first needed."""
        return replace(copy.deepcopy(self._record.diagnostics), means=self._record.means)

    @property
    def means(self) -> Means:
        """The standardised mean, risk or rate under `control` and under treatment (`treated`), as a `Means`."""
        return self._record.means

    @property
    def win_probability(self) -> dict[str, float] | None:
        """Behind win odds, the chance that a treated person's outcome is above a control's, with ties counting half.

        It is a dict of the `estimate`, `conf_low` and `conf_high`, or None on any other scale.
        """
        return self._record.win_probability()

    @property
    def subgroups(self) -> dict[str, Subgroups]:
        """The effects in subgroups, as a dict from each column in the trial's `by` to its `Subgroups`."""
        return {item.by: Subgroups(item) for item in self._record.subgroups}

    @property
    def icc(self) -> ICC:
        """The intracluster correlation of the outcome, and under `adjusted` that of what the learner leaves."""
        return self._record.diagnostics.icc

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables of the report, unrounded, as a dict of data frames with these keys.

        flow
            For each `sequence`, `period` and `condition`, which may be "transition" or "baseline": its `clusters` and
            `participants`, how many of those are `missing` the outcome and `analysed`, and the `smallest` and `largest`
            cluster's share of the latter.
        baseline, baseline_by_sequence
            For each `characteristic` and `level` in each `condition` or `sequence`: the `n` who have a value and those
            `missing` one, with the `count` and `share`, or the `mean`, `sd`, `median`, `q1` and `q3`. `summary` says
            which the report shows. Nothing is given of fewer than five people.
        clusters
            The same by `sequence`, for the characteristics of whole clusters, each of which counts once.
        outcomes
            The observed `events`, `n`, `mean` and `sd` under each condition, the headline with its p-values, and the
            `difference`, the `ratio` and the `icc` with their limits. For a rate, `n` is the person-time.
        subgroups
            The same observed numbers and the headline, overall and in each subgroup, with `p_interaction`.
        variants
            The headline of the main analysis and of each variant.
        adherence
            Only if the trial has `received`. For each `sequence` and `period`: the `condition` that was assigned, the
            `n` of whom it is known, and the share who `received` the treatment.
        """
        return tables.all_tables(OutcomesRecord.of_one(self._record))

    @property
    def notes(self) -> tuple[Note, ...]:
        """Warnings, and everything that was left out, recoded or chosen for the user."""
        return self._record.notes

    @property
    def learning_curves(self) -> pd.DataFrame:
        """A table of the networks' `training` and `validation` losses by `repeat`, `fold` and `step`.

        It is empty for other learners.
        """
        return pd.DataFrame(self._record.curves, columns=["repeat", "fold", "step", "training", "validation"])

    @property
    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of the effects, in the order of `tidy()`.

        An effect without events has no standard error of its own, but keeps its entries here for sums with others.
        """
        names = self._record.term_names
        return pd.DataFrame(self._record.vcov(), index=names, columns=names)

    def tidy(self, level: float | None = None, *, simultaneous: bool = False) -> pd.DataFrame:
        """A table of the effects.

        Parameters
        ----------
        level : float, optional
            The confidence level. By default that of the analysis.
        simultaneous : bool, default False
            Widen the intervals, so that they all hold together at that level.

        Returns
        -------
        DataFrame
            A row for each effect, with its `term`, `period`, `duration`, `estimate`, `std_error`, `statistic`,
            `p_value`, `conf_low` and `conf_high`.
        """
        level = self._record.method.level if level is None else level
        level = self._record.estimates.pointwise_level(level) if simultaneous else level
        return self._record.table(level)[TIDY]

    def average(self, durations: Any = None, periods: Any = None) -> Contrast:
        """The mean of some of the effects.

        Parameters
        ----------
        durations : int, list or slice, optional
            The durations to average over, by default all. A slice includes both its ends.
        periods : label, list or slice, optional
            The periods to average over, by their labels in the data. By default all.

        Returns
        -------
        Contrast
            The unweighted mean of the chosen effects, with its standard error and interval.
        """
        chosen = chosen_terms(self._record, durations, periods)
        return self._record.contrast(chosen / chosen.sum())

    def contrast(self, weights: Any) -> Contrast:
        """A weighted sum of the effects.

        Parameters
        ----------
        weights : list or mapping
            A weight for each row of `tidy()`, or a mapping from some of the terms to their weights.

        Returns
        -------
        Contrast
            The sum, with its standard error and interval. Ratios are summed as logarithms.
        """
        return self._record.contrast(contrast_weights(self._record.term_names, weights))

    def randomization_test(
        self, draws: int | None = None, *, allocations: Any = None, seed: int = 0
    ) -> RandomizationTest:
        """Test the sharp null of no effect by the studentised estimate, re-randomizing the starts within strata.

        Without arguments this gives the test that `fit(randomization_test=True)` made, which a saved result keeps.

        Parameters
        ----------
        draws : int, optional
            Every allocation is tried if there are at most this many, and otherwise this many random ones.
            By default the analysis's `randomization_draws`, which is 2999.
        allocations : DataFrame, list or path, optional
            For constrained randomization, all the allocations that could have been drawn: a table or file with a
            row for each and a column of starts per cluster, or a list of mappings from cluster to start.
            A plain array has the clusters in sorted order, numbers first. By default those that `fit` was given.
        seed : int, default 0
            Seed of the random allocations.

        Returns
        -------
        RandomizationTest
            The p-value, and on request the interval that inverts the test.
        """
        if self._record.randomization and draws is None and allocations is None and seed == 0:
            return self._record.randomization
        if self._randomize is None:
            raise DesignError("A saved result holds no rows, which the randomization test needs. Fit the trial again.")
        return self._randomize(draws, allocations, seed)

    def with_variants(self, variants: Mapping[str, Any]) -> "Result":
        """Add sensitivity analyses, which the summary, the report and the saved file then have.

        Of their warnings, only the kinds that the main analysis lacks are shown.

        Parameters
        ----------
        variants : mapping
            From the name of each to what `fit` gave for it, with any other trial or options.

        Returns
        -------
        Result
            The same result, with those beside it.
        """
        found = as_variants(OutcomesRecord.of_one(self._record), variants)
        return replace(self, _record=self._record.with_variants(found))

    def summary(self, level: float | None = None, *, full: bool = False) -> str:
        """The result as text to read.

        Parameters
        ----------
        level : float, optional
            The confidence level. By default that of the analysis.
        full : bool, default False
            Add each step of the method, the diagnostics and all the notes.

        Returns
        -------
        str
            The headline, the data, the method, the ICC, the effects, any subgroups, and the warnings and other notes
            that bear on the result.
        """
        level = self._record.method.level if level is None else checked_level(level)
        detail = lazy_display.sections.Detail
        return lazy_display.summary.summary(self._record, level, detail.FULL if full else detail.SHORT)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values.

        Returns
        -------
        dict
            The headline's numbers, the `effects`, the `method`, the main diagnostics and the `notes`, with their
            levels and codes under `note_details`. What cannot be estimated is None.
        """
        record, checks = self._record, self._record.diagnostics
        parts = {
            **record.headline.to_dict(),
            "level": record.method.level,
            "noninferiority": record.noninferiority and asdict(record.noninferiority),
            "effects": record.table(),
            "n_rows": self.n_rows,
            "n_clusters": self.n_clusters,
            "n_periods": self.n_periods,
            "method": self.method,
            "independence": checks.independence.to_dict(),
            "structure_tests": {name: asdict(test) for name, test in checks.structure_tests.items()},
            "goodness_of_fit": checks.goodness_of_fit and asdict(checks.goodness_of_fit),
            "randomization_test": record.randomization and record.randomization.to_dict(),
            "means": {name: _plain(value) for name, value in vars(record.means).items()},
            "win_probability": self.win_probability,
            "compliance": record.compliance
            and {name: getattr(record.compliance, name).to_dict() for name in ("on_outcome", "on_receipt")},
            "subgroups": {name: item.to_dict() for name, item in self.subgroups.items()},
            "variants": tables.variants(OutcomesRecord.of_one(record)),
            "icc": asdict(checks.icc),
            "r_squared": checks.overall_r_squared,
            "notes": record.notes,
            "note_details": [{"level": note.level, "code": note.code} for note in record.notes],
        }
        return dict(for_json(parts))

    def to_csv(self, path: str | os.PathLike[str] | None = None, *, headline: bool = False) -> str:
        """`tidy()` and the degrees of freedom, as CSV that is safe to open in a spreadsheet.

        Parameters
        ----------
        path : str or path, optional
            A file to write it to as well.
        headline : bool, default False
            Follow several effects with a row for the headline, as `--csv` does. Its term is "mean", or "headline" if
            it averages only some durations.

        Returns
        -------
        str
            The CSV text.
        """
        table = self._record.table()
        if isinstance(table["period"].iloc[0], pd.Timestamp):  # a date is written without its midnight
            table["period"] = table["period"].astype(str)
        rows = table.to_dict("records")
        if headline and len(rows) > 1:
            name = "headline" if self._record.structure.headline_durations else "mean"
            rows.append({"term": name, **self._record.headline.to_dict()})
        return export.to_csv(pd.DataFrame(rows, dtype=object), path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `swtorch.load` reads. It holds no rows of data, and no pickle.

        Parameters
        ----------
        path : str or path
            The file, by custom with the suffix .swt.
        """
        saving.save(self._record, path)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the effects, in the way that suits their structure. `swtorch.plots` has the other plots.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.
        """
        return lazy_display.effect_plots.effects(self._record, ax)

    def report(
        self, path: str | os.PathLike[str], *, comparison: Comparison | None = None, placebo: Placebo | None = None
    ) -> None:
        """Write the results section of a paper, with its tables, figures and methods.

        Parameters
        ----------
        path : str or path
            The file: for Word if its name ends in .docx, and otherwise self-contained HTML.
        comparison : Comparison, optional
            What `compare` made of the same trial, to show as a sensitivity analysis.
        placebo : Placebo, optional
            What `placebo` made of the same trial.
        """
        compared = None if comparison is None else comparison_record(comparison)
        rollouts = None if placebo is None else placebo_record(placebo)
        if compared is not None:
            _require_same_trial(self._record, compared.data_sha256, "comparison", "compare")
        if rollouts is not None:
            _require_same_trial(self._record, rollouts.data_sha256, "placebo", "placebo")
        lazy_display.report.write_report(OutcomesRecord.of_one(self._record), path, compared, rollouts)

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return f"<Result: {lazy_display.text.interval(self._record.headline)}>"

    def _repr_html_(self) -> str:
        return lazy_display.views.result_html(self._record)


def _require_same_trial(record: Record, data_sha256: str, what: str, made_by: str) -> None:
    if data_sha256 != record.method.data_sha256:
        raise DataError(
            f"The {what} was made on a different trial than this result: their outcomes, rows or covariates "
            f"differ. Give {made_by} and fit the same Trial."
        )


def _plain(value: Any) -> Any:
    return value.to_dict() if isinstance(value, Contrast) else value


def record_of(result: Result) -> Record:
    """What a result holds, for the rest of swtorch."""
    if not isinstance(result, Result):
        pick = " Pick one outcome, as in outcomes[name]." * isinstance(result, Mapping)
        raise TypeError(f"Expected a swtorch.Result, not a {type(result).__name__}.{pick}")
    return result._record  # noqa: SLF001


def outcomes_record(analysis: Any) -> OutcomesRecord:
    """What a `Result` or `Outcomes` holds, in the form that both have."""
    record = getattr(analysis, "_record", None)
    if not isinstance(record, Record | OutcomesRecord):
        raise TypeError(f"Expected what fit or fit_all gives, not a {type(analysis).__name__}.")
    return OutcomesRecord.of_one(record) if isinstance(record, Record) else record


def as_variants(main: OutcomesRecord, variants: Any) -> tuple[Variant, ...]:
    """From the argument of `with_variants`."""
    if not isinstance(variants, Mapping) or isinstance(variants, Tabular):
        raise TypeError("variants must map each name to its result, as in {'Unadjusted': fit(trial, learner='none')}.")
    return main.as_variants({name: outcomes_record(other) for name, other in variants.items()})

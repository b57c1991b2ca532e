"""`subgroups`: the effect in each level of a column that is named after the trial is made."""

from dataclasses import replace
from typing import Any

from swtorch._utils.words import suggest
from swtorch.analysis.levels import by_level, vet_grouping
from swtorch.analysis.missing import rows_to_analyse
from swtorch.analysis.predictions import predict_rows
from swtorch.errors import DataError
from swtorch.notes import raise_warnings
from swtorch.options import Options
from swtorch.results.subgroups import Subgroups
from swtorch.trial.build import TrialData
from swtorch.trial.reading.covariates import Covariate, as_category
from swtorch.trial.sample import Sample
from swtorch.trial.trial import Trial, data_of


def subgroups(trial: Trial, by: str, **options: Any) -> Subgroups:
    """Estimate the effect in each level of a baseline category, and test whether they differ.

    The learner is cross-fitted once, on everyone. The category may describe clusters or people.

    Parameters
    ----------
    trial : Trial
        The data.
    by : str
        One of the trial's covariates, its stratum, or a column that it names with `by`. A number counts as a category.
    **options
        Those of `fit`, apart from the three of the randomization test.

    Returns
    -------
    Subgroups
        Each level's headline effect, their joint covariance and the test of interaction.

    Examples
    --------
    >>> import swtorch as sw
    >>> found = sw.subgroups(sw.simulation.Wedge().draw().trial, by="x2", learner="linear")
    >>> list(found.tidy()["subgroup"]), found.interaction.p_value > 0.05
    (['0', '1'], True)
    """
    settings, data = Options().updated(options), data_of(trial)
    sample = rows_to_analyse(data, settings)
    grouping = _grouping(data, sample, by)
    vet_grouping(grouping)
    if all(item.name != grouping.name for item in sample.groupings):  # the models of missing outcomes need it
        sample = replace(sample, groupings=(*sample.groupings, grouping))
    record = by_level(data, predict_rows(sample, settings), settings, grouping)
    raise_warnings(record.notes)
    return Subgroups(record)


def _grouping(data: TrialData, sample: Sample, by: str) -> Covariate:
    design, known = sample.design, [*sample.groupings, *sample.covariates]
    if len(data.spec.strata) == 1:
        known.append(Covariate(str(data.spec.strata[0]), design.stratum[sample.cluster].astype(float), design.strata))
    matches = [item for item in known if item.name == str(by)]
    matches += [item for item in known if item.name.casefold() == str(by).casefold()]  # as Trial finds its columns
    if matches:
        return as_category(matches[0])
    raise DataError(
        f"The trial did not keep a column {by!r}. Name it among the covariates, or with Trial(by=...). "
        + suggest(str(by), [item.name for item in known])
    )

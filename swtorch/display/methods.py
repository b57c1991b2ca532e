"""A methods paragraph that says only what was done."""

import math
from collections.abc import Callable, Mapping, Sized
from functools import partial

from swtorch._utils.settings import USUAL_LEVEL
from swtorch._utils.words import count, joined
from swtorch.display import exposure, text
from swtorch.display.derived import derived_numbers, recorded_as
from swtorch.display.estimand import estimand_phrase
from swtorch.display.flow import analysed_design, common_exclusions, common_size, whose
from swtorch.display.several import FAMILIES, families
from swtorch.effects.scales import HAZARD, SCALES
from swtorch.results.inference import Satterthwaite
from swtorch.results.method import Method
from swtorch.results.randomization import Randomized
from swtorch.results.record import Record
from swtorch.results.several import OutcomesRecord
from swtorch.trial.spec import BLANK

Step = Callable[[Record], list[str]]  # the sentences on one step of an outcome's analysis

_SINGLE_BASES = {
    "identity": "under working independence",
    "mixed": "weighted by a covariance of the cluster-period means that allows for their sizes and for drift",
    "nested": "weighted by the covariance of a mixed model with random intercepts for clusters and cluster-periods",
    "fitted": "weighted by a fitted covariance of the cluster-period means",
}
_SCORES = {  # by their kinds
    "ngrams": "Free text ({names}) entered by a ridge regression on TF-IDF weights of word and character n-grams.",
    "encoder": "It also entered by a kernel ridge regression on its embeddings from the pretrained encoder {encoder}.",
    "vector": "Vectors ({names}) entered by a kernel ridge regression.",
    "levels": "Categories with many levels ({names}) entered by each level's shrunken mean.",
}
_ADJUSTMENTS = {
    "largest t": "Romano and Wolf's step-down from the largest t statistic, with the correlations of the clusters' "
    "influences on the estimates",
    "permutation": "Westfall and Young's step-down from the largest score, over the same allocations for all",
    "Holm": "Holm's method",
}
_SAFEGUARDS = {  # by the codes of their notes
    "stray_values": "Covariate values that lay far from all others were treated as missing.",
    "bounded_predictions": "Predictions far outside the range of the outcomes were truncated.",
    "shrunken_predictions": "The predictions were worse than the period means, and were shrunk towards them.",
    "unadjusted_instead": "The planned adjustment left no finite ratio, and was dropped.",
}


def paragraphs(record: OutcomesRecord) -> list[str]:
    """To paste into a paper. One outcome has one paragraph."""
    steps: list[Step] = [
        lambda own: _recording(own.method),
        partial(_estimand, names_outcome=not record.are_several),
        exposure.sentences,
        derived_numbers,
        lambda own: _adjustment(own.method),
        _safeguards,
        lambda own: _missing(own.method),
        lambda own: _equations(own.method),
        _intervals,
        _level_and_margin,
        _randomization,
        _subgroups,
    ]
    recording, *analysis = (for_each(record.records, step) for step in steps)
    parts = [
        [*_data(record), *recording, *_outcomes(record)],
        [sentence for step in analysis for sentence in step],
        [*_multiplicity(record), *_icc(record), *_variants(record)],
    ]
    found = [" ".join(part) for part in parts if part]
    return found if record.are_several else [" ".join(found)]


def for_each(records: Mapping[str, Record], step: Step, among: Sized = ()) -> list[str]:
    """Each sentence once. One that does not hold for all outcomes, or all those `among`, names its own."""
    holders: dict[str, list[str]] = {}
    for label, record in records.items():
        for sentence in step(record):
            holders.setdefault(sentence, []).append(label)
    return [own if len(labels) == len(among or records) else _only_for(labels, own) for own, labels in holders.items()]


def _only_for(labels: list[str], sentence: str) -> str:
    is_name = sentence.startswith(("Lyu", "Satterthwaite", "Lightning")) or sentence[1:2].isupper()
    return f"For {joined(map(quoted, labels))}, {sentence if is_name else sentence[0].lower() + sentence[1:]}"


def quoted(label: str) -> str:
    """A user's label within a sentence, where its capitals and commas would mislead."""
    return f"\N{LEFT DOUBLE QUOTATION MARK}{label}\N{RIGHT DOUBLE QUOTATION MARK}"


def _data(record: OutcomesRecord) -> list[str]:
    (clusters, periods), flow, method = analysed_design(record.description), record.flow, record.first.method
    sentences = [
        f"We analysed {common_size(record)} from {count(clusters, 'cluster')} over {count(periods, 'period')}"
        f"{whose(record)}{',' * bool(whose(record))} with swtorch {method.versions['swtorch']}, which builds on the "
        "estimator of Lyu and Wang (arXiv:2602.10348)."
    ]
    if excluded := [f"{rows:,} {reason}" for reason, rows in common_exclusions(record).items() if rows]:
        sentences.append(f"Of the {flow.rows_in_table:,} rows in the data, we excluded {joined(excluded)}.")
    if flow.clusters_lost and not method.missing_model:
        sentences.append(f"That left {count(flow.clusters_lost, 'cluster')} without any outcome.")
    return sentences


def _outcomes(record: OutcomesRecord) -> list[str]:
    if not record.are_several:
        return []
    sentences = []
    for name, entries in families(record).items():
        verb = "outcome was" if len(entries) == 1 else "outcomes were"
        sentences.append(f"The {name.lower()} {verb} {joined(quoted(own.label) for own in entries)}.")
    sentences.append("Each was analysed in the rows that had it.")
    for entry, given in zip(record.entries, record.trial["outcome"], strict=True):
        if "where" in given:
            sentences.append(
                f"Rows were eligible for {quoted(entry.label)} if they met {' and '.join(map(str, given['where']))}."
            )
        if entry.record is None:
            sentences.append(f"No effect could be estimated for {quoted(entry.label)}.")
    return sentences


def _multiplicity(record: OutcomesRecord) -> list[str]:
    used = dict(zip(FAMILIES.values(), record.joint.adjustments, strict=True))
    sentences = []
    for adjustment, how in _ADJUSTMENTS.items():
        if names := [f"among the {name.lower()} outcomes" for name, own in used.items() if own == adjustment]:
            sentences.append(f"P-values were adjusted for multiplicity {', and separately '.join(names)}, by {how}.")
    if sentences:
        sentences.append("Intervals are not adjusted, unless they are called simultaneous.")
    return sentences


def _variants(record: OutcomesRecord) -> list[str]:
    if not record.variants:
        return []
    names = joined(quoted(own.name) for own in record.variants)
    return [f"We repeated the analysis with the changes listed under {names}, without adjustment for multiplicity."]


def _recording(method: Method) -> list[str]:
    trial, sentences = method.trial, []
    if "period_length" in trial:
        sentences.append(f"Dates were grouped into periods by {trial['period_length']}.")
    if "schedule" in trial:
        sentences.append("The roll-out's schedule was joined to the data by cluster.")
    if "control" in trial:
        meant = [
            f"{' or '.join('blank' if label == BLANK else str(label) for label in trial[name])} counted as {name}"
            for name in ("control", "treated")
            if name in trial
        ]
        sentences.append(f"In {method.label(trial['treatment'])}, {', and '.join(meant)}.")
    if switching := method.flow.part_way:
        fate = {"treated": "counted as treated", "control": "counted as control"}.get(trial.get("partial", ""))
        sentences.append(
            f"For {count(switching, 'cluster')} that switched part-way through a period, that period was "
            f"{fate or 'left out as a transition'}."
        )
    if "missing" in trial:
        sentences.append(f"These codes were read as missing: {joined(map(str, trial['missing']))}.")
    return sentences + recorded_as(method)


def _estimand(record: Record, names_outcome: bool) -> list[str]:
    method = record.method
    strata = f", comparing clusters within strata of {joined(method.strata)}" if method.strata else ""
    article = {"odds": "an", "win": "the"}.get(method.scale, "a")
    subject, outcome = exposure.subject(method), f" on {method.outcome}" if names_outcome else ""
    sentences = [
        f"We estimated the effect of {subject}{outcome} as {article} {estimand_phrase(method)}{strata}.",
        record.structure.methods_sentence(),
    ]
    scale = SCALES[method.scale]
    if not scale.is_linear:
        sentences.append(
            f"The ratio is marginal: adjusted cluster-period means were modelled with a {scale.link} link, and effects "
            "were averaged and tested as logarithms."
        )
    if method.unused_cells:
        periods = ", and periods without events," if scale.boundaries or scale is HAZARD else ""
        sentences.append(
            f"Effects that could not be compared with control{periods} were excluded, and with them the outcomes of "
            f"{count(method.unused_cells, 'cluster-period')}."
        )
    return sentences


def _adjustment(method: Method) -> list[str]:
    splits = len(method.split_estimates)
    if method.folds is None:
        sets = f", averaging over {splits} sets of them" if splits > 1 else ""
        return [f"Outcomes were adjusted by predictions that the analyst supplied{sets}."]
    inputs = _inputs(method)
    if not inputs and method.missing_model and method.covariates:
        return [
            f"The covariates ({_labelled(method, method.covariates)}) served only in the models for missing outcomes."
        ]
    if not inputs:
        return ["Outcomes were not adjusted for covariates."]
    fitted = "fitted to all clusters"
    if method.folds > 1:
        fitted = f"cross-fitted over {method.folds} folds of whole clusters"
    sentences = [f"Outcomes were adjusted for {inputs} by {_learner(method)}, {_pooling(method)}, {fitted}."]
    if any(item["settings"].get("linear_start") for item in method.learners):
        sentences.append("The networks learned what a ridge regression left over.")
    if method.shared_with:
        sentences.append("The networks' hidden layers were shared between the outcomes.")
    sentences += _scores(method)
    if method.incomplete_covariates:
        sentences.append(
            f"Missing values of {_labelled(method, method.incomplete_covariates)} were filled from the training data "
            "and marked by an indicator."
        )
    if method.debias:
        own = method.crossfit_for.get("effect")
        pilot = "the effect" if own is None else f"the effect under another structure ({own})"
        folds = ", and all folds were given the same mean prediction" if method.folds > 1 else ""
        sentences.append(f"A pilot estimate of {pilot} was removed before training{folds}.")
    if own_estimand := method.crossfit_for.get("estimand"):
        sentences.append(f"The predictions were made with the weights of the {own_estimand} estimand.")
    if splits > 1 and method.folds > 1:
        sentences.append(f"We averaged over {splits} splits into folds.")
    return sentences


def _labelled(method: Method, columns: list[str]) -> str:
    return joined(map(method.label, columns))


def _summaries(method: Method, names: list[str]) -> str:
    """They are called as in 'mean of age'."""
    parts = (name.partition(" of ") for name in names)
    return joined(f"{statistic}{of}{method.label(column)}" for statistic, of, column in parts)


def _scores(method: Method) -> list[str]:
    encoder = next((item["settings"]["encoder"] for item in method.learners if "encoder" in item["settings"]), None)
    sentences = []
    for kind, wording in _SCORES.items():
        if names := [score["covariate"] for score in method.scores if score["kind"] == kind]:
            sentences.append(wording.format(names=_labelled(method, names), encoder=encoder))
    if sentences:
        sentences.append("These scores were cross-fitted again within the training folds.")
    if prior := method.prior:
        sentences.append(
            f"The learner was also given the prediction of a model of {prior['outcome']}, trained beforehand on "
            f"{prior['n_rows']:,} other records (SHA-256 {prior['sha256']})."
        )
    return sentences


def _safeguards(record: Record) -> list[str]:
    codes = {note.code for note in record.fit_notes}
    return [sentence for code, sentence in _SAFEGUARDS.items() if code in codes]


def _inputs(method: Method) -> str:
    """What the learner saw, or nothing if it saw only periods and strata."""
    if method.learner == "none":
        return ""
    parts = [_labelled(method, method.covariates)] if method.covariates else []
    if method.cluster_summaries is None:
        parts.append("any cluster summaries that the learner took (the saved file does not list them)")
    elif method.cluster_summaries:
        parts.append(f"cluster summaries ({_summaries(method, method.cluster_summaries)})")
    if method.covariates and any(item["settings"].get("learned_summaries") for item in method.learners):
        parts.append("summaries that the networks learned from each cluster's people")
    return ", and for ".join(parts)


def _learner(method: Method) -> str:
    if method.learner == "hybrid":
        return "a stack of an ensemble of neural networks and gradient-boosted trees"
    if method.stacking:
        return f"a stack of the learners {joined(method.stacked_learners)}"
    if method.learner != "neural":
        return "linear regression" if method.learner == "linear" else f"the learner {method.learner}"
    recipe = method.learners[0]["settings"] if method.learners else {}
    networks = "a neural network" if recipe.get("members") == 1 else "an ensemble of neural networks"
    return f"{networks} of the analyst's own design" if "network" in recipe else networks


def _pooling(method: Method) -> str:
    if not method.pool_periods:
        return "in a separate model for each period"
    if any(item["settings"].get("pool_periods") is False for item in method.learners):
        return "with separate networks for each period"
    return "in one model for all periods"


def _missing(method: Method) -> list[str]:
    model = method.missing_model
    if not model:
        return []
    network = " and refined by neural networks" if model["chance_by"] == "neural" else ""
    given = "".join(f"{name}, " for name in model.get("given", ["the covariates"]))
    return [
        f"The {count(model['rows'], 'missing outcome')} entered a doubly robust estimator, under the assumption that "
        f"they were missing at random given {given}the period and treatment.",
        f"The probability of being observed was cross-fitted by logistic regression{network}, and its inverse, "
        f"which was at most {model['largest_weight']:.1f}, was normalised within each period and condition.",
    ]


def _subgroups(record: Record) -> list[str]:
    if not record.subgroups:
        return []
    return [
        f"Effects by {joined(item.title for item in record.subgroups)} came from the same predictions, with separate "
        "equations for each level, and were compared by F tests without adjustment for multiplicity."
    ]


def _equations(method: Method) -> list[str]:
    if method.is_qif:
        solver = "continuous updating" if method.solver == "cue" else "iterated reweighting"
        weights = (
            f"combined by a quadratic inference function over the bases {joined(method.bases)}, solved by {solver}"
        )
    else:
        weights = _SINGLE_BASES.get(method.bases[0], f"with the basis {method.bases[0]}")
    intercepts = "with" if method.center else "without"
    subject = "The cluster-period means" if method.learner == "none" else "The residuals"
    sentences = [f"{subject} entered estimating equations {intercepts} period intercepts, {weights}."]
    if method.correlation_chosen_by == "bic":
        sentences.append(
            "That was chosen from the data by a BIC-type criterion, and the intervals do not allow for the choice."
        )
    elif method.correlation_chosen_by == "design":
        sentences.append("That was chosen by a fixed rule from the numbers of clusters and effects.")
    elif method.correlation_chosen_by == "fallback":
        sentences.append("That took the place of an estimated covariance, under which the ratio had no finite value.")
    if not method.converged:
        sentences.append("The solver did not converge.")
    return sentences


def _intervals(record: Record) -> list[str]:
    method, estimates = record.method, record.estimates
    correction = "no small-sample" if method.correction == "none" else f"the {method.correction_name}"
    df = "Satterthwaite's" if isinstance(estimates.df, Satterthwaite) else f"{estimates.df:,.0f}"
    robust = (
        f"cluster-robust, with {correction} correction, and intervals use the t distribution with {df} degrees of "
        "freedom."
    )
    sentences = [f"Standard errors are {robust} The intervals apply to clusters like those in the trial."]
    if record.randomized:
        sentences = _permuted_score(record, record.randomized)
        if len(record.terms) == 1 and not record.subgroups and record.method.kind.is_continuous:
            return sentences
        sentences.append(f"Other standard errors are {robust}")
    if any(note.code == "variance_floor" for note in record.fit_notes):
        sentences.append("The robust variance was raised to half of the model-based one, which is its floor.")
    if estimates.lacking.any():
        sentences.append(f"The data gave no standard error for {count(estimates.lacking.sum(), 'effect')}.")
    return sentences


def _permuted_score(record: Record, randomized: Randomized) -> list[str]:
    several = (
        " The contrasts between the effects were estimated under each hypothesis." if len(record.terms) > 1 else ""
    )
    source = f"{text.allocations(randomized.test)} {_allocated(record.method)}"
    test = (
        "The p-value of the main estimate is from a randomization test of the generalised least squares score, against "
        f"{source if randomized.permutes else text.reference(randomized)}."
    )
    if math.isnan(randomized.std_error):
        return [test]
    method = record.method
    parts = ["the predictions"] * (method.folds is not None and method.learner != "none")
    parts += ["the period means", *["the covariance"] * (method.bases != ["identity"])]
    return [
        test,
        f"Its interval holds the effects that this test did not reject, with {joined(parts)} fitted without the starts "
        f"once each was taken out.{several}",
        "That interval is about the trial's own clusters, and not about others like them.",
    ]


def _level_and_margin(record: Record) -> list[str]:
    level, test = record.method.level, record.noninferiority
    sentences = [] if level == USUAL_LEVEL else [f"All confidence intervals are at the {level * 100:g}% level."]
    if test:
        sentences.append(
            f"Non-inferiority was tested against the hypothesis that {test.null}, one-sided at {(1 - level) * 50:g}%."
        )
    return sentences


def _allocated(method: Method) -> str:
    if "allocations" in method.randomizing:
        return "from the list of those allowed"
    dealt = "of whole sequences" if "switching" in method.trial else "of the starts"
    return dealt + " within strata" * bool(method.strata)


def _randomization(record: Record) -> list[str]:
    test, method = record.randomization, record.method
    if test is None:
        return []
    has_interval = not math.isnan(test.to_dict()["conf_low"])
    interval = ", and its interval holds the constant effects that it did not reject" if has_interval else ""
    return [
        f"A randomization test compared the studentised estimate with that under {text.allocations(test)} "
        f"{_allocated(method)}{interval}."
    ]


def _icc(record: OutcomesRecord) -> list[str]:
    found = [own.diagnostics.icc for own in record.records.values() if not math.isnan(own.diagnostics.icc.icc)]
    if not found:
        return []
    icc = found[0]
    levels = "clusters and cluster-periods" if math.isnan(icc.iac) else "clusters, cluster-periods and people"
    subject = "Each intracluster correlation within a period was estimated"
    if not record.are_several:
        subject = f"The intracluster correlation of {record.first.method.outcome} within a period was {icc.icc:.3f},"
    of_derived = ["For times to event and ranks, it is that of the derived numbers."]
    of_derived *= any(own.method.is_derived for own in record.records.values())
    interval = (
        ""
        if math.isnan(icc.conf_low)
        else ". Its limits are by profile likelihood, widened for few or outlying clusters"
    )
    return [
        f"{subject} by restricted maximum likelihood in a linear mixed model with period and treatment as fixed "
        f"effects and random intercepts for {levels}{interval}.",
        *of_derived,
    ]

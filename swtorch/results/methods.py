"""A methods paragraph that is true to the options used, and the command that repeats an analysis."""

import csv
import io
import math
import shlex
from dataclasses import fields
from typing import Any

from swtorch.errors import count
from swtorch.options import Options
from swtorch.results import text
from swtorch.results.inference import Satterthwaite
from swtorch.results.result import Result

_STRUCTURES = {
    "constant": "to be constant",
    "duration": "to vary with the duration of treatment",
    "period": "to vary with the period",
    "saturated": "to vary with both the period and the duration of treatment",
}
_LEARNERS = {"neural": "an ensemble of neural networks", "linear": "linear regression"}


def sentence(result: Result) -> str:
    """The finding in plain words."""
    headline, outcome = result._headline, result._method["trial"]["outcome"]
    lead = "" if len(result._terms) == 1 else f"On average over {count(len(result._terms), 'effect')}, "
    finding = (
        f"{lead}{'t' if lead else 'T'}reatment changed the mean of {outcome} by an estimated {text.interval(headline)}"
    )
    if math.isnan(headline.std_error):
        return f"{finding}."
    low, high = headline.conf_int()
    reading = (
        "includes 0, so the data establish neither a rise nor a fall"
        if low <= 0 <= high
        else f"points to a {'rise' if low > 0 else 'fall'}"
    )
    return f"{finding[:-1]}; {text.p_clause(headline.p_value)}). The interval {reading}."


def paragraph(result: Result) -> str:
    method = result._method
    unit = text.UNITS[method["estimand"]]
    strata = (
        f", comparing clusters within strata of {', '.join(map(str, method['trial']['strata']))}"
        if "strata" in method["trial"]
        else ""
    )
    sentences = [
        f"We analysed {count(result.n_rows, 'row')} of outcomes from {count(result.n_clusters, 'cluster')} over "
        f"{count(result.n_periods, 'period')} with swtorch {method['versions']['swtorch']}, which builds on the "
        "estimator of Lyu and Wang (arXiv:2602.10348).",
        f"We estimated the effect of treatment on {method['trial']['outcome']} as a difference in means in which "
        f"each {unit} counts equally{strata}.",
        f"The effect was taken {_STRUCTURES[method['effect']]}"
        + ("." if method["effect"] == "constant" else ", and we report the unweighted mean of the effects."),
        *_adjustment(method),
        _equations(method),
    ]
    corrected = text.correction_name(method)
    df = "Satterthwaite's" if isinstance(result._inference.df, Satterthwaite) else f"{result._inference.df:,.0f}"
    sentences.append(
        f"Standard errors are cluster-robust, with {'no small-sample' if corrected == 'no' else 'the ' + corrected} "
        f"correction, and intervals use the t distribution with {df} degrees of freedom."
    )
    return " ".join(sentences)


def _adjustment(method: dict[str, Any]) -> list[str]:
    options, learner = method["options"], method["learner"]
    if method["folds"] is None:
        return ["Outcomes were adjusted by predictions that the analyst supplied."]
    if learner == "none" or not method["covariates"]:
        return ["Outcomes were not adjusted for covariates."]
    pooled = "in one model for all periods" if method["pool_periods"] else "in a separate model for each period"
    how = (
        "fitted to all clusters"
        if method["folds"] == 1
        else f"cross-fitted over {method['folds']} folds of whole clusters"
    )
    sentences = [
        f"Outcomes were adjusted for {', '.join(method['covariates'])} by "
        f"{_LEARNERS.get(learner, 'the learner ' + learner)}, {pooled}, {how}."
    ]
    if options["debias"] and method["folds"] > 1:
        sentences.append(
            "A pilot estimate of the effect was removed before training, and the folds were given a common level."
        )
    if options["repeats"] > 1:
        sentences.append(f"We averaged over {options['repeats']} splits into folds.")
    return sentences


def _equations(method: dict[str, Any]) -> str:
    bases, options = method["bases"], method["options"]
    if len(bases) > 1:
        solver = "continuous updating" if options["solver"] == "cue" else "iterated reweighting"
        chosen = ", chosen by a BIC-type criterion" if options["correlation"] in ("bic", ["bic"]) else ""
        weights = (
            f"combined by a quadratic inference function over the bases {', '.join(bases)}{chosen}, solved by {solver}"
        )
    else:
        named = {
            "identity": "under working independence",
            "fitted": "weighted by a fitted covariance of the cluster-period means",
        }
        weights = named.get(bases[0], f"with the basis {bases[0]}")
    intercepts = "with" if options["center"] else "without"
    return f"The residuals entered estimating equations {intercepts} period intercepts, {weights}."


def command(result: Result) -> str | None:
    """The shell command that repeats the fit, if a command made it."""
    method = result._method
    source, options = method["source"], method["options"]
    if "sha256" not in source:
        return None
    defaults = {item.name: item.default for item in fields(Options)}
    settings = {name: value for name, value in source.items() if name not in ("file", "sha256")} | method["trial"]
    settings |= {name: value for name, value in options.items() if name in defaults and value != defaults[name]}
    words = ["swtorch", "fit", source["file"]]
    for name, value in (settings | {"seed": options["seed"]}).items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            words += [f"--{flag}", _joined(value) if isinstance(value, list) else str(value)]
    return shlex.join(words)


def _joined(items: list[Any]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(items)
    return line.getvalue()

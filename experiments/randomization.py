"""`inference="randomization"`: its level, coverage and power, beside the robust interval and the mixed models.

An interval holds an effect exactly if the test does not reject it. So the larger studies test the effects of interest,
and spare the search for the limits.
"""

import time
import warnings
from dataclasses import replace
from functools import partial

import mixed_model
import numpy as np
import pandas as pd
import real_outcomes
from common import RESULTS, arguments, some, write
from mixed import DETECTABLE
from ratios import binary, label
from repeating import means, repeated
from small_trials import CASES, DESIGNS, design

import swtorch as sw
from swtorch.analysis.specification import specify
from swtorch.diagnostics.few_clusters import lucky_error
from swtorch.inference.randomization.inversion import get_ready
from swtorch.inference.randomization.rerandomize import score_null
from swtorch.options import Options, Randomizing
from swtorch.simulation import Wedge
from swtorch.trial.trial import data_of

ALPHA = 0.05
FEW = [name for name, case in zip(DESIGNS, CASES, strict=True) if case[0] <= 8]
NETWORK = ("6, CV 0.7, plain", "8, CV 0.7, decay", "12, CV 1.1, binary")
VARYING = {"8, effects vary with SD 0.5": design(8, 4, 0.7, "plain", effect_sd=0.5)}
RISING = {"rising": True, "effect": 0.6}
SEVERAL = {
    "6, duration": (design(6, 3, 0.7, "plain", **RISING), {}),
    "8, duration, one cluster a sequence": (design(8, 8, 0.7, "decay", **RISING), {}),
    "8, spline, one cluster a sequence": (design(8, 8, 0.7, "decay", **RISING), {"effect": "spline"}),
    "12, duration, transition, strata": (design(12, 4, 0.7, "cohort", transition=True, strata=True, **RISING), {}),
    "12, period": (design(12, 4, 0.7, "skewed drift"), {"effect": "period"}),
    "12, saturated": (design(12, 4, 0.7, "plain", **RISING), {"effect": "saturated"}),
    "12, odds by duration": (binary(12, 0.3, "odds", 0.5, rising=True), {}),
}


class Trending(Wedge):
    """The risk under control runs from about 10% to about 50%."""

    def _over_time(self, level, change, period, stratum):
        return super()._over_time(level, change, period, stratum) + 3 * (period / (self._periods - 1) - 0.5)


# The same designs without and with an effect, so that power can be read beside the rate of false findings.
GLMER = {
    label(clusters, 0.3, "odds", effect) + f", decay {decay}": binary(
        clusters, 0.3, "odds", effect, cell_size=10, decay=decay, cluster_sd=0.9
    )
    for clusters, decay, found in [(8, 1, 0.45), (12, 0.6, 0.5)]
    for effect in (1, found)
}
TREND = {"clusters": 8, "sequences": 4, "outcome": "binary", "risk": 0.3, "cell_size": 10, "cluster_sd": 0.6}
RATIOS = {
    "8, strong trend, odds 0.3": Trending(**TREND, scale="odds", effect=0.3),
    "8, strong trend, odds 2.5": Trending(**TREND, scale="odds", effect=2.5),
    "8, strong trend, ratio 0.5": Trending(**TREND, scale="ratio", effect=0.5),
    "12, risk 3%, ratio 0.6": binary(12, 0.03, "ratio", 0.6),
    "12, risk 95%, odds 0.4": binary(12, 0.95, "odds", 0.4),
}


def solved_and_null(drawn, seed, **options):
    """The robust analysis, and the permuted score's test of any effect."""
    own = {"learner": "linear", "effect": drawn.structure, "scale": drawn.scale, "seed": seed[-1], **options}
    data = data_of(drawn.trial)
    specification = specify(data, Options(**own, progress=False))
    predictions = specification.predict()
    solved = specification.solve(predictions)
    null = score_null(data, predictions, solved, Randomizing())
    get_ready(null)
    return solved, null


def own_effect(generator, drawn, seed):
    """The mean effect in the trial's clusters, from the same trial without any."""
    if not (generator.effect_sd or generator.size_effect):
        return generator.effect
    without = replace(generator, effect=0.0, size_effect=0.0, effect_sd=1e-300 * bool(generator.effect_sd)).draw(seed)
    treated = drawn.frame[drawn.frame["treatment"] == "treated"]
    return (treated["y"] - without.frame["y"]).groupby(treated["cluster"]).mean().mean()


def tested(generator, seed, estimand, shift):
    """Coverage of the trial's own mean effect and of that of all clusters, and the power at an effect of `shift`."""
    drawn = generator.draw(seed)
    solved, null = solved_and_null(drawn, seed, estimand=estimand)
    low, high = solved.estimates.headline().conf_int()
    row = {
        "covered": null.p_value(own_effect(generator, drawn, seed)) > ALPHA,
        "covered_all": null.p_value(generator.effect) > ALPHA,
        "robust_covered_all": low <= generator.effect <= high,
        "warned": bool(lucky_error(solved)),
    }
    row["robust_missed_if_warned"] = not row["robust_covered_all"] if row["warned"] else np.nan
    if shift is None:
        return row
    hypothesis = generator.effect - shift
    is_found = null.p_value(hypothesis) <= ALPHA and null.at(hypothesis).statistics[0] > 0
    return row | {"power": is_found, "robust_power": low > hypothesis}


def rejects(generator, seed, learner="linear"):
    """Whether no effect is rejected. That test needs no predictions but its own, so the linear ones stand in."""
    data = data_of(generator.draw(seed).trial)
    linear, own = (specify(data, Options(learner=name, seed=seed[-1], progress=False)) for name in ("linear", learner))
    predictions = linear.predict()
    solved = linear.solve(predictions)
    predictions = replace(predictions, training=replace(predictions.training, setup=own.setup))
    low, high = solved.estimates.headline().conf_int()
    p_value = score_null(data, predictions, solved, Randomizing()).p_value(0.0)
    row = {"rejected": p_value <= ALPHA, "robust_rejected": not low <= 0 <= high, "warned": bool(lucky_error(solved))}
    return row | {"robust_rejected_unwarned": row["robust_rejected"] and not row["warned"]}


def without_effect(generator):
    return replace(generator, effect=0.0, effect_sd=0.0, size_effect=0.0)


def wald(generator, seed):
    """lme4's estimate and its own standard error, about the trial's mean effect and that of all clusters."""
    drawn = generator.draw(seed)
    estimate, std_error, *_ = mixed_model.nested(drawn, variance="model")
    return {"own": estimate - own_effect(generator, drawn, seed), "all": estimate - generator.effect, "se": std_error}


def lme4_spread(name):
    runs = pd.read_csv(RESULTS / "lme4_simulated.csv").query("design == @name")
    return (runs["estimate"] - runs["truth"]).std()


def simulated(given):
    """The default estimand. Where the effect is the same in everyone, the test of it is that of no effect."""
    for name, generator in some(given, DESIGNS | VARYING):
        table = repeated(given, name, partial(tested, estimand="cluster", shift=None), generator, 1000)
        table["rejected"] = 1 - table["covered"]
        if generator.effect_sd or generator.size_effect or generator.outcome == "binary":
            table["rejected"] = repeated(given, f"{name}, null", rejects, without_effect(generator), 1000)["rejected"]
        yield means(table, design=name)


def power(given):
    """Under `common`. lme4's Wald statistic is held against its own 95th percentile."""
    for name, generator in some(given, {name: DESIGNS[name] for name in FEW}):
        shift = DETECTABLE * lme4_spread(name)
        table = repeated(given, name, partial(tested, estimand="common", shift=shift), generator, 1000)
        theirs = repeated(given, f"{name}, lme4", wald, generator, 1000).dropna()
        critical = (theirs["own"] / theirs["se"]).abs().quantile(1 - ALPHA)
        table["lme4_power"] = ((theirs["all"] + shift) / theirs["se"] > critical).astype(float)
        yield means(table[["covered", "power", "robust_power", "lme4_power"]], design=name)


def network(given):
    for name, generator in some(given, {name: DESIGNS[name] for name in NETWORK}):
        table = repeated(given, name, partial(rejects, learner="auto"), without_effect(generator), 300)
        yield means(table[["rejected"]], design=name)


def real(given):
    """The placebos of the comparison with lme4, and two outcomes whose events lie in a few cells."""
    for name, _ in some(given, dict.fromkeys([*real_outcomes.NAMES, "anaemia", "proteinuria"])):
        yield means(repeated(given, name, rejects, real_outcomes.rollouts(name), real_outcomes.DRAWS), design=name)


def covers(generator, seed, **options):
    """Both kinds of interval, for the true mean of the effects; and whether each rejects no effect."""
    solved, null = solved_and_null(generator.draw(seed), seed, **options)
    effects, scale, robust = solved.model.effects, solved.model.scale, solved.estimates.headline()
    by_duration = scale.coefficient(generator.draw(seed).effects)
    truth = float(effects.headline @ by_duration[[(term.duration or 1) - 1 for term in effects.terms]])
    low, high = scale.coefficient(np.array(robust.conf_int()))
    row = {"covered": null.p_value(truth) > ALPHA, "found": null.p_value(0.0) <= ALPHA}
    return (
        row if np.isnan(low) else row | {"robust_covered": low <= truth <= high, "robust_found": not low <= 0 <= high}
    )


def several(given):
    for name, (generator, options) in some(given, SEVERAL):
        yield means(repeated(given, name, partial(covers, **options), generator, 300), design=name)


def glmer_statistic(generator, seed):
    estimate, std_error, *_ = mixed_model.glmer(generator.draw(seed))
    return {"z": abs(np.log(estimate)) / std_error}


def odds(given):
    """Under `common`. Each design of `GLMER` with an effect follows its twin without, which gives glmer's level."""
    critical = np.nan
    for name, generator in some(given, GLMER | RATIOS):
        table = repeated(given, name, partial(covers, estimand="common"), generator, 1000)
        if name in GLMER:
            z = repeated(given, f"{name}, glmer", glmer_statistic, generator, 1000)["z"].dropna()
            critical = z.quantile(1 - ALPHA) if generator.effect == 1 else critical
            table["glmer_found"], table["glmer_held"] = ((z > own).astype(float) for own in (1.96, critical))
        yield means(table, design=name)


def speed(given):
    """Whole fits of 12 clusters, in turn."""
    trials = [DESIGNS["12, CV 0.7, plain"].draw(seed).trial for seed in range(1 if given.tiny else 10)]
    warnings.simplefilter("ignore", sw.AnalysisWarning)
    for learner in ("linear", "auto")[: 1 if given.tiny else None]:
        seconds = {"robust": 0.0, "randomization": 0.0}
        sw.fit(trials[0], learner=learner, inference="randomization", progress=False)
        for trial, inference in ((trial, inference) for trial in trials for inference in seconds):
            began = time.perf_counter()
            sw.fit(trial, learner=learner, inference=inference, progress=False).conf_int()
            seconds[inference] += (time.perf_counter() - began) / len(trials)
        yield {"learner": learner, **seconds, "ratio": seconds["randomization"] / seconds["robust"]}


def main():
    parts = {job.__name__: job for job in (simulated, power, network, real, several, odds, speed)}
    given = arguments(__doc__, tuple(parts), reruns=tuple(part for part in parts if part != "speed"))
    write(given, f"randomization_{given.part}", pd.DataFrame(parts[given.part](given)))


if __name__ == "__main__":
    main()

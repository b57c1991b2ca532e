"""What in a result's diagnostics needs the reader's attention, in words."""

import numpy as np
import pandas as pd
import torch

from swtorch.analysis.question import Answer, Question
from swtorch.data.sample import Sample
from swtorch.effects import CONTROL, LEFT_OUT
from swtorch.errors import listing
from swtorch.results import text
from swtorch.results.inference import Test

LEVEL = 0.05
THIN_FROM_DF = 10  # with fewer, the t interval is wide enough already
NEGLIGIBLE_WEIGHT = 0.01


def no_events(sample: Sample, question: Question) -> list[str]:
    """A sandwich sees no variance in a condition whose outcomes are all alike, as when a rare event never occurs."""
    effects = question.effects
    term = effects.term[sample.design.group[sample.cluster], sample.period]
    extremes = pd.Series(sample.outcome).groupby(term).agg(["min", "max", "size"]).drop(LEFT_OUT, errors="ignore")
    alike = extremes.index[(extremes["min"] == extremes["max"]) & (extremes["size"] > 1)]
    names = ["control" if index == CONTROL else effects.terms[index].name(sample.design) for index in alike]
    if not names:
        return []
    return [
        f"Warning: every outcome has the same value under {listing(names, 4)}. Intervals that involve these miss "
        "that part of the noise, and can be far too narrow."
    ]


def thin_support(question: Question, answer: Answer) -> list[str]:
    """Clusters minus effects overstates the degrees of freedom when a few clusters carry an estimate."""
    df, effects = answer.inference.df, question.effects
    if not isinstance(df, float) or df < THIN_FROM_DF:
        return []
    advice = f"so {df:,.0f} degrees of freedom can make the interval too narrow. correction='kc' allows for that."
    share = answer.first.cell_weights(torch.ones_like(answer.first.solution.beta)).square().sum(1)
    if (effective := float(share.sum() ** 2 / share.square().sum())) < min(4, df / 4):
        return [f"Warning: the estimate rests on about {effective:.0f} clusters, {advice}"]
    group, period = np.nonzero(effects.term >= 0)
    most = np.zeros((len(effects.term), len(effects.terms)))  # a group's clusters that are seen under each effect
    np.maximum.at(most, (group, effects.term[group, period]), question.design.per_group(effects.used)[group, period])
    thin = [term.name(question.design) for term, seen in zip(effects.terms, most.sum(0), strict=True) if seen == 2]
    return [f"Only two treated clusters bear on {listing(thin, 4)}, {advice}"] if thin else []


def misfit(tests: dict[str, Test], weights: pd.DataFrame | None, agreement: Test | None) -> list[str]:
    notes = []
    for structure, test in tests.items():
        if test.p_value < LEVEL:
            notes.append(
                f"Warning: the data disagree with a constant effect, since it varies with {structure} "
                f"({text.p_clause(test.p_value)}). The constant estimate may mislead: use effect={structure!r}."
            )
    if agreement and agreement.p_value < LEVEL:
        notes.append(
            f"Warning: the QIF's equations disagree ({text.p_clause(agreement.p_value)}). The effect may vary "
            "with time or with cluster size in a way that the model leaves out."
        )
    if weights is None:
        return notes
    for structure in ("duration", "period"):
        total = weights.groupby(structure, sort=structure == "duration")["weight"].sum()
        negative = total[total < -1e-9]
        if negative.sum() < -NEGLIGIBLE_WEIGHT:
            notes.append(
                f"This estimate puts negative weight ({negative.sum():.2f} of a total of 1) on {structure} "
                f"{listing(negative.index.tolist(), 6)}. That matters only if the effect varies with {structure}."
            )
    return notes

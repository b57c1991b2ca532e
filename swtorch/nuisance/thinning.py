"""A large trial's first step learns from an even sample of its rows."""

import numpy as np

from swtorch.trial.sample import Sample

ENOUGH_ROWS = 400_000  # to place a regression, a scale or a knot as well as all rows would
ROWS_PER_CELL = 100  # kept in each period of each sequence, however small its share of the trial
GOLDEN = (5**0.5 - 1) / 2  # its multiples fall evenly, and in step with no pattern of the rows


def even_sample(sample: Sample, weight: np.ndarray, count: float) -> np.ndarray | None:
    """The places of about `count` rows among those with a weight, or None if the trial has hardly more."""
    if len(weight) <= 1.25 * count:
        return None
    design, usable = sample.design, weight > 0
    cell = design.group[sample.cluster] * len(design.periods) + sample.period
    rows = np.bincount(cell, usable)
    share = np.maximum(count / rows.sum(), ROWS_PER_CELL / rows.clip(min=1))
    return np.flatnonzero(usable & (np.modf(np.arange(len(weight)) * GOLDEN)[0] < share[cell]))

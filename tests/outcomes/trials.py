"""Small trials with times to event, and with ordinal outcomes."""

import numpy as np
import pandas as pd

import swtorch as sw
from swtorch.simulation import Wedge
from tests.trials import UNADJUSTED

BY_PERSON = UNADJUSTED | {"estimand": "individual"}
DESIGN = {"cluster": "cluster", "period": "period", "start": "start"}
DATED = {"outcome": "y", "time": "days", "cluster": "cluster", "start": "start", "entry": "entry"}
DATED |= {"period": "entry", "period_length": "100 days"}


def followed(seed=0, **changes):
    settings = {"outcome": "survival", "clusters": 16, "sequences": 4, "cell_size": 20, "risk": 0.4, "effect": 0.6}
    return Wedge(**settings | changes).draw(seed)


def graded(seed=0, **changes):
    return Wedge(**{"outcome": "ordinal", "clusters": 16, "sequences": 4, "effect": 1.5} | changes).draw(seed)


def timed(frame, **changes):
    return sw.Trial(frame, **{"outcome": "y", "time": "time", **DESIGN} | changes)


def admissions(clusters=12, size=150, ratio=0.5, seed=0):
    """Periods of 100 days, and as long a follow-up. Treatment reaches everyone in a cluster from its switch."""
    rng, cluster = np.random.default_rng(seed), np.arange(clusters).repeat(size)
    entry, switch = rng.integers(400, size=len(cluster)), 100 * (1 + cluster % 3)
    needed, untreated = rng.exponential(150, len(cluster)), (switch - entry).clip(min=0)
    days = np.where(needed < untreated, needed, untreated + (needed - untreated) / ratio)
    first = pd.Timestamp("2024-01-01")
    dates = {name: first + pd.to_timedelta(own, "D") for name, own in {"entry": entry, "start": switch}.items()}
    plain = {"to_switch": switch - entry, "period": entry // 100, "first": switch // 100}
    return pd.DataFrame({"cluster": cluster, "y": days <= 100, "days": days.clip(max=100), **dates, **plain})

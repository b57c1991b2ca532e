"""Trials as they ran: the complier effect, treatment that stops, and early looks at a roll-out."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from common import arguments, some, write
from repeating import means, repeated
from scipy import special

import swtorch as sw
from swtorch.simulation import Wedge

EFFECT, LOOKS = 1.0, 8


@dataclass(frozen=True)
class Uptake:
    """Who takes the treatment up depends on a covariate, on the cluster, and on something unmeasured.

    That also moves the outcome: up if the keener take it up, and down if the sicker do.
    """

    clusters: int
    uptake: float
    keener: bool

    def draw(self, seed):
        drawn, rng = Wedge(clusters=self.clusters, sequences=4, effect=0).draw(seed), np.random.default_rng([*seed, 1])
        frame = drawn.frame
        hidden, of_cluster = rng.normal(size=len(frame)), rng.normal(size=self.clusters)[frame["cluster"] - 1]
        inclined = (2 * hidden + 2 * frame["x1"] + of_cluster) / 3 < special.ndtri(self.uptake)
        took = inclined & (frame["period"] >= frame["start"])
        frame = frame.assign(took=took, y=frame["y"] + (-0.7 if self.keener else 0.7) * hidden + EFFECT * took)
        return sw.Trial(frame, **drawn.columns, received="took")


UPTAKE = {
    f"{clusters}, {uptake:.0%}, the {'keener' if keener else 'sicker'}": Uptake(clusters, uptake, keener)
    for clusters, uptake, keener in [(12, 0.3, True), (12, 0.8, False), (40, 0.3, False), (40, 0.8, True)]
}
SWITCHBACK = ["".join(map(str, row)) for row in np.random.default_rng(0).integers(2, size=(10, 30))]
STOPPING = {
    "10, crossover": Wedge(clusters=10, pattern=["10", "01"]),
    "10, switchback of 30 periods": Wedge(clusters=10, pattern=SWITCHBACK, cell_size=5, decay=0.8),
    "12, wedge with a pause": Wedge(clusters=12, pattern=["0110111", "0010111", "0000111", "0000011"]),
}


def with_uptake(generator, seed):
    trial, options = generator.draw(seed), {"learner": "linear", "seed": seed[-1]}
    complier, as_received = (sw.fit(trial, exposure=own, **options) for own in ("complier", "received"))
    low, high = complier.conf_int()
    row = {"bias": complier.estimate - EFFECT, "covered": low <= EFFECT <= high, "unbounded": np.isinf(high)}
    return row | {"bias_as_received": as_received.estimate - EFFECT}


def complier(given):
    for name, generator in some(given, UPTAKE):
        yield means(repeated(given, name, with_uptake, generator, 1000), design=name)


def covers(generator, seed, learner):
    result = sw.fit(generator.draw(seed).trial, learner=learner, seed=seed[-1], progress=False)
    low, high = result.conf_int()
    return {"bias": result.estimate - EFFECT, "covered": low <= EFFECT <= high}


def stopping(given, learner="linear", replicates=1000):
    for name, generator in some(given, STOPPING):
        yield means(repeated(given, name, partial(covers, learner=learner), generator, replicates), design=name)


def network(given):
    return stopping(given, "auto", 100)


def smallest_p(generator, seed):
    """Of a roll-out that does nothing, analysed after each of its last weeks."""
    drawn, last = generator.draw(seed), generator.sequences + 1
    trials = (
        sw.Trial(drawn.frame.query(f"period <= {week}"), **drawn.columns) for week in range(last - LOOKS + 1, last + 1)
    )
    p_values = np.array([sw.fit(own, learner="none", correlation="independence").p_value for own in trials])
    spent = np.append(np.full(LOOKS - 1, 0.001), 0.05 - 0.001 * (LOOKS - 1))
    levels = {"5% at each look": 0.05, "5% shared equally": 0.05 / LOOKS, "0.1% at each early look": spent}
    return {name: (p_values < own).any() for name, own in levels.items()}


def looks(given):
    generator = Wedge(clusters=90, sequences=9, cell_size=3, effect=0, shape="noise", cluster_sd=0.1)
    table = repeated(given, "looks", smallest_p, generator, 500)
    return (means(table[[name]].set_axis(["rejected"], axis=1), design=name) for name in table)


def main():
    parts = {job.__name__: job for job in (complier, stopping, network, looks)}
    given = arguments(__doc__, tuple(parts), reruns=tuple(parts))
    write(given, f"as_run_{given.part}", pd.DataFrame(parts[given.part](given)))


if __name__ == "__main__":
    main()

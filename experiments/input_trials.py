"""Simulated trials with what `Wedge` lacks: a short note, or an id with very many levels."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from swtorch.simulation import Simulated, Wedge

WORDS, TELLING_WORDS = 5000, 300


@cache
def vocabulary() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Made-up words, their frequencies by Zipf's law, and what each adds to the outcome."""
    rng = np.random.default_rng(0)
    syllables = [consonant + vowel for consonant in "bdfgklmnprstvz" for vowel in "aeiou"]
    words = np.array(["".join(rng.choice(syllables, rng.integers(2, 5))) for _ in range(WORDS)], dtype=object)
    share = 1 / np.arange(5, WORDS + 5)
    return words, share / share.sum(), rng.normal(0, 0.5, WORDS) * (np.arange(WORDS) < TELLING_WORDS)


def notes(rows: int, rng: np.random.Generator, length: int = 8) -> tuple[list[str], np.ndarray]:
    """Notes of about 55 characters, and the sums of their words' effects."""
    words, share, effect = vocabulary()
    drawn = rng.choice(WORDS, (rows, length), p=share)
    return [" ".join(row) for row in words[drawn]], effect[drawn].sum(1) - length * share @ effect


def _adding(drawn: Simulated, signal: np.ndarray, roles: dict, **columns) -> Simulated:
    frame = drawn.frame.assign(y=drawn.frame["y"] + signal, g=drawn.frame["g"] + signal, **columns)
    return replace(drawn, frame=frame, columns={**drawn.columns, **roles})


class Steady(Wedge):
    """The covariates act alike in all periods. In most of `Wedge`'s shapes they do not, which no prior can know."""

    def _over_time(self, level, change, period, stratum):
        return super()._over_time(level, 0 * change, period, stratum)


@dataclass(frozen=True)
class WithNotes:
    """Each row has a note, whose words add about as much variance to the outcome as its own noise has."""

    wedge: Wedge

    def draw(self, seed=0) -> Simulated:
        drawn = self.wedge.draw(seed)
        text, signal = notes(len(drawn.frame), np.random.default_rng([1, *np.ravel(seed)]))
        return _adding(drawn, signal, {"text": ["note"]}, note=text)


@dataclass(frozen=True)
class WithIds:
    """Each row has a doctor, who works in any cluster and has a normal effect."""

    wedge: Wedge
    levels: int
    sd: float = 1.3

    def draw(self, seed=0) -> Simulated:
        drawn, rng = self.wedge.draw(seed), np.random.default_rng([1, *np.ravel(seed)])
        doctor = rng.integers(self.levels, size=len(drawn.frame))
        effect = rng.normal(0, self.sd, self.levels)[doctor]
        roles = {"covariates": [*drawn.columns["covariates"], "doctor"], "categorical": ["doctor"]}
        return _adding(drawn, effect, roles, doctor=doctor, doctor_effect=effect)

"""Each person's follow-up as an analysis takes it: ended at any horizon, and perhaps at the cluster's switch."""

from dataclasses import dataclass

import numpy as np

from swtorch.trial.sample import Sample


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Someone who is censored at a time was still at risk at that time."""

    time: np.ndarray  # (rows,)
    event: np.ndarray  # (rows,) whether it ended in the event
    ended: np.ndarray  # (rows,) whether it ended in that or in a competing one

    @classmethod
    def of(cls, sample: Sample, horizon: float | None, censors: bool) -> "FollowUp":
        """`censors` cuts the controls off at their cluster's switch."""
        assert sample.times is not None
        time, event = sample.times.time, sample.as_recorded.outcome == 1
        end = np.minimum(np.inf if horizon is None else horizon, _to_switch(sample) if censors else np.inf)
        is_seen = time <= end
        return cls(np.minimum(time, end), event & is_seen, (event | sample.times.competing) & is_seen)

    @classmethod
    def as_analysed(cls, sample: Sample) -> "FollowUp":
        """That behind a sample's derived numbers, or without any, all of it."""
        derived = sample.derived
        return cls.of(sample, derived.horizon, derived.censors) if derived else cls.of(sample, None, censors=False)

    @property
    def censored_early(self) -> np.ndarray:
        """(rows,) Those censored before the longest follow-up ended."""
        return np.asarray(~self.ended & (self.time < self.time.max()))

    def take(self, rows: np.ndarray) -> "FollowUp":
        return FollowUp(self.time[rows], self.event[rows], self.ended[rows])


def still_followed(sample: Sample, horizon: float | None = None) -> np.ndarray:
    """(rows,) The controls whose follow-up, up to any horizon, went on after their cluster had switched."""
    return np.asarray(FollowUp.of(sample, horizon, censors=False).time > _to_switch(sample))


def _to_switch(sample: Sample) -> np.ndarray:
    """(rows,) How long a control's cluster stayed under control after their entry; inf for the treated."""
    assert sample.entries is not None
    return np.where(sample.treated, np.inf, (sample.entries.switch - sample.entries.day).clip(min=0))

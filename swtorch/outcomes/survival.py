"""A time to event, as the three kinds of outcome that its scales make of it."""

import numpy as np

from swtorch._utils.words import count
from swtorch.effects.scales import DIFFERENCE, HAZARD, WIN, Scale
from swtorch.errors import DataError
from swtorch.notes import Note, info, warning
from swtorch.outcomes.follow_up import FollowUp, still_followed
from swtorch.outcomes.kind import OutcomeKind
from swtorch.trial.sample import Sample
from swtorch.trial.spec import Spec

MANY_CROSSED = 0.1  # of the controls


def events_in_words(sample: Sample) -> str:
    """How many follow-ups ended in the event, and in a competing one if any did."""
    assert sample.times is not None
    events = count(int(np.nansum(sample.outcome)), "event")
    competing = sample.times.competing.sum()
    return f"{events}, {competing:,} competing" if competing else events


class TimeToEvent(OutcomeKind):
    """Whether follow-up ended in the event, and when. This kind is also that of its hazard."""

    name, mean_name, value_name = "time to event", "hazard", "time to event"
    observed_as = "n/N"

    def describes(self, sample: Sample) -> bool:
        return sample.times is not None

    def summary(self, sample: Sample, spec: Spec) -> str:
        assert sample.times is not None
        censored = (sample.outcome == 0) & ~sample.times.competing
        ends = f"{events_in_words(sample)}, {censored.sum():,} censored"
        crossed = (
            "" if sample.entries is None else f"; {still_followed(sample).sum():,} controls followed past a switch"
        )
        return f"time to event, with {ends}, by {spec.time} {sample.times.time.max():.4g}{crossed}"

    def usual_scale(self, horizon: float | None) -> Scale:
        return HAZARD if horizon is None else DIFFERENCE

    def event_counts(self, sample: Sample, scale: Scale) -> dict[str, np.ndarray]:
        return {"events": sample.cell_sums(FollowUp.as_analysed(sample).event)}

    def validate(self, sample: Sample, scale: Scale) -> None:
        if scale is WIN:
            raise DataError("scale='win' cannot allow for censoring. Use 'hazard', or 'restricted_mean' with horizon=.")

    def notes(self, sample: Sample, scale: Scale) -> list[Note]:
        notes = [*self._on_censoring(sample), *_on_crossing(sample)]
        if sample.derived and sample.derived.horizon is None:
            notes.append(info("usual_scale", "The effect is a hazard ratio, since a difference needs horizon=."))
        return notes

    def _on_censoring(self, sample: Sample) -> list[Note]:
        assert sample.times is not None
        notes = []
        if sample.times.competing.any():
            message = (
                "The hazard is cause-specific: that among people who have had neither event. A change in it need not "
                "change the risk, if treatment acts on the competing event too. horizon= compares the risks."
                if self.name == TimeToEvent.name
                else "People with a competing event count as never having the event of interest."
            )
            notes.append(info("competing_events", message))
        if censored := int((FollowUp.as_analysed(sample).censored_early & sample.counted).sum()):
            message = (
                f"Follow-up ended early in {count(censored, 'row')}. Within a period and a condition, "
                "that is taken to say nothing of the risk, whatever the cluster and covariates."
            )
            notes.append(info("censoring", message))
        return notes


class RiskByHorizon(TimeToEvent):
    """The cumulative incidence at a horizon."""

    name, mean_name = "risk by horizon", "risk"
    in_percent = True

    def describes(self, sample: Sample) -> bool:
        return False

    def event_counts(self, sample: Sample, scale: Scale) -> dict[str, np.ndarray]:
        events = super().event_counts(sample, scale)["events"]
        return {"events": events, "non-events": sample.design.size - events}

    def mean_limits(self, sample: Sample) -> tuple[float, float]:
        return 0.0, 1.0


class RestrictedMeanTime(TimeToEvent):
    """The mean time without the event, up to a horizon."""

    name, mean_name = "restricted mean", "restricted mean time"
    is_continuous = True

    def describes(self, sample: Sample) -> bool:
        return False

    def measure(self, scale: Scale) -> str:
        return "difference in restricted mean time"

    def mean_limits(self, sample: Sample) -> tuple[float, float]:
        assert sample.derived is not None
        assert sample.derived.horizon is not None
        return 0.0, sample.derived.horizon


def _on_crossing(sample: Sample) -> list[Note]:
    if sample.entries is None or sample.derived is None:
        return []
    crossed = int((still_followed(sample, sample.derived.horizon) & sample.counted).sum())
    controls = int((~sample.treated & sample.counted).sum())
    found = f"{crossed:,} of {count(controls, 'control')} were still followed when their cluster switched"
    if sample.derived.censors or not crossed:
        return [info("crossing", f"{found}{', and were censored then' * bool(crossed)}.")]
    message = (
        f"{found}, and count as controls throughout. If treatment then reached them, its effect is understated; "
        "crossing='censor' ends their follow-up at the switch."
    )
    return [(warning if crossed > MANY_CROSSED * controls else info)("crossing", message)]

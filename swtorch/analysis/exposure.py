"""The rows and the design of an analysis, given its exposure, its washout and its horizon."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from swtorch._utils.words import count
from swtorch.errors import DataError, DesignError
from swtorch.notes import Note, warning
from swtorch.options import Options
from swtorch.trial.build import TrialData
from swtorch.trial.design import as_sequences, carried_forward
from swtorch.trial.sample import Sample


def analysed(data: TrialData, options: Options) -> TrialData:
    """Without the rows in washout, and unless the exposure is as assigned, those whose receipt is unknown."""
    if options.exposure != "assigned":
        data = _with_known_receipt(data, options.exposure)
    return _without_washout(data, options.washout) if options.washout else data


def as_reported(data: TrialData, samples: Sequence[Sample]) -> TrialData:
    """Without the rows that none of these analyses counts, since follow-up does not reach its horizon there."""
    if not any(own.derived and own.derived.short.any() for own in samples):
        return data
    has_outcome, is_counted = (
        np.isin(data.sample.source, np.concatenate([own.source[getattr(own, rows)] for own in samples]))
        for rows in ("known", "counted")
    )
    is_short = has_outcome & ~is_counted
    return replace(
        data, sample=data.sample.subset(~is_short), flow=replace(data.flow, short_follow_up=int(is_short.sum()))
    )


def _with_known_receipt(data: TrialData, exposure: str) -> TrialData:
    sample, rows = data.sample, data.all_rows or data.sample
    if sample.received is None or rows.received is None:
        raise DataError(f"exposure={exposure!r} needs the column of what was received, as received= (--received).")
    says, says_in_all = ~np.isnan(sample.received), ~np.isnan(rows.received)
    if not says.any():
        raise DataError(f"No row with an outcome says what was received, in {data.spec.received!r}.")
    if says_in_all.all():
        return data
    return replace(
        data,
        sample=sample.subset(says),
        all_rows=data.all_rows and rows.subset(says_in_all),
        in_transition=None if data.in_transition is None else data.in_transition[says_in_all],
        flow=replace(data.flow, unknown_receipt=int((~says).sum())),
    )


def _without_washout(data: TrialData, periods: int) -> TrialData:
    """Those rows are kept as a wedge's transition rows are, for a test that moves them."""
    rows = data.all_rows or data.sample
    if rows.design.patterns is None:
        raise DesignError("washout= follows a stop, but no treatment stops in this trial. See switching=True.")
    since_stop = rows.from_cells(rows.design.since_stop(rows.design.start))
    in_washout = (since_stop > 0) & (since_stop <= periods)
    flow = replace(data.flow, washout=int((in_washout & rows.known).sum()))
    return replace(
        data, sample=rows.subset(rows.known & ~in_washout), all_rows=rows, in_transition=in_washout, flow=flow
    )


def as_received(sample: Sample) -> Sample:
    """Under the design that really ran, if each cell was wholly treated or not. Otherwise as it is."""
    assert sample.received is not None
    design, share = sample.design, sample.cell_means(sample.received)
    if ((share > 0) & (share < 1 - 1e-12)).any():
        return sample
    # A cell without rows keeps the condition before it, unless its treatment was to have stopped.
    treated, is_known = np.zeros((2, len(share), design.time[-1] + 1), dtype=bool)
    treated[:, design.time] = share > 0
    is_known[:, design.time] = design.observed | (design.since_stop(design.start) > 0)
    start, patterns = as_sequences(carried_forward(treated, is_known))
    if len(np.unique(start)) == 1:
        raise DesignError("All clusters received the treatment in the same periods, so nothing can be compared.")
    if patterns is not None and sample.entries is not None:
        raise DesignError("entry= follows controls to their cluster's one switch, but the treatment received stops.")
    moved = sample.reallocated(start) if patterns is None else replace(sample, design=design.reallocated(start))
    return replace(moved, design=replace(moved.design, patterns=patterns), received=None)


def exposure_notes(data: TrialData, options: Options) -> list[Note]:
    """What a reader must know of an effect that is not that of assignment."""
    notes = []
    if options.exposure == "received":
        message = (
            "this compares the treatment as it was received, which was not randomized. Whatever made clusters or "
            "people take it up may bias it. exposure='complier' keeps to the randomization."
        )
        notes.append(warning("not_randomized", message))
    if data.flow.unknown_receipt:
        rows = count(data.flow.unknown_receipt, "row")
        message = f"{rows} with an outcome did not say what was received, and had to be left out."
        notes.append(warning("unknown_receipt", message))
    return notes

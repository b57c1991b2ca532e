"""What the labels of a treatment column mean."""

import shlex
from collections.abc import Sequence

import numpy as np
import pandas as pd

from swtorch._utils import values
from swtorch._utils.words import listing
from swtorch.errors import DataError
from swtorch.trial.reading import parse
from swtorch.trial.spec import BLANK, Spec

# OTHER is a third condition, such as another arm, whose rows `control=` leaves out.
OTHER, UNKNOWN, CONTROL, TRANSITION, TREATED = -2, -1, 0, 1, 2
_ARGUMENTS = {"transition": TRANSITION, "treated": TREATED, "control": CONTROL}


def read_states(column: pd.Series, codes: dict[str, float], chosen: np.ndarray, spec: Spec) -> np.ndarray:
    """Find the condition of each row.

    Parameters
    ----------
    column : Series
        The treatment column.
    codes : dict
        The number behind each of its value labels.
    chosen : ndarray
        (rows,) Those that are to be analysed. The others may have any label without an error.
    spec : Spec
        Whose `treated`, `control` and `transition` name labels.

    Returns
    -------
    ndarray
        (rows,) The states. A blank is unknown, unless an argument names it.
    """
    place, labels = parse.labels(column)
    if (place < 0).any():
        place, labels = np.where(place < 0, len(labels), place), [*labels, BLANK]
    state = _named_states(labels, codes, spec, str(column.name))
    unnamed = (state == UNKNOWN) & np.array([label != BLANK for label in labels])
    in_use = unnamed & (np.bincount(place[chosen], minlength=len(labels)) > 0)
    remaining = [labels[index] for index in np.flatnonzero(in_use)]

    if spec.treated:
        state[unnamed] = OTHER if spec.control else CONTROL
    elif spec.control:
        if len({values.meaning(label) for label in remaining}) != 1:
            raise DataError(
                f"Say which label of {column.name!r} means treated with treated= (--treated). Beside those of "
                f"control= it has {listing(remaining) or 'none'}."
            )
        state[unnamed] = OTHER
        state[parse.matching(labels, {}, remaining[0])] = TREATED
    else:
        state[unnamed] = [_binary_state(labels[index]) for index in np.flatnonzero(unnamed)]
        if (state[in_use] == UNKNOWN).any():
            found = [label for label in labels if label != BLANK]
            raise DataError(
                f"Column {column.name!r} is not 0/1 or yes/no, so say which label means treated with "
                f"treated= (--treated), and any transition label with transition=. It has {listing(found)}."
            )
    return np.asarray(state[place])


def _named_states(labels: list[str], codes: dict[str, float], spec: Spec, name: str) -> np.ndarray:
    """(labels,) The states that the arguments give."""
    state = np.full(len(labels), UNKNOWN)
    meaning_of = {code: argument for argument, code in _ARGUMENTS.items()}
    for argument, code in _ARGUMENTS.items():
        for label in getattr(spec, argument):
            match = parse.matching(labels, codes, label)
            if not match.any():
                raise DataError(f"{argument}={label!r} does not occur in column {name!r}, which has {listing(labels)}.")
            if earlier := set(state[match].tolist()) - {UNKNOWN, code}:
                raise DataError(f"The label {label!r} cannot mean both {argument} and {meaning_of[earlier.pop()]}.")
            state[match] = code
    return state


def _binary_state(label: str) -> int:
    key = values.meaning(label)
    by_value: dict[float | str, int] = {0: CONTROL, 1: TREATED}
    return by_value.get(parse.BINARY.get(str(key), key), UNKNOWN)


def distinct_labels(column: pd.Series, rows: np.ndarray) -> list[str]:
    """One spelling of each label that these rows have."""
    return list({values.meaning(label): label for label in parse.labels(column[rows])[1]}.values())


def control_flag(labels: Sequence[str]) -> str:
    """The flag that names these labels as control, as a shell takes it."""
    return "--control " + shlex.quote(",".join(f'"{label}"' if "," in label else label for label in labels))


def require_conditions(column: pd.Series, state: np.ndarray, has_outcome: np.ndarray) -> None:
    """Refuse an outcome whose treatment is blank, and say how to have it count as control or be left out."""
    blank = (state == UNKNOWN) & has_outcome
    if blank.any():
        as_control = control_flag([*distinct_labels(column, state == CONTROL), BLANK])
        left_out = "--where " + shlex.quote(f"{column.name}!=")
        remedy = (
            f" If a blank means control, as it may at baseline, name it {BLANK} in control= ({as_control}). "
            f"To leave those rows out, give {left_out}."
        )
        parse.require_present(column, blank, "treatment", remedy)

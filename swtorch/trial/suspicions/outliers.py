"""Find outliers: numbers further from the rest of their column than a heavy tail explains."""

import numpy as np

from swtorch.trial.roles.table import Table
from swtorch.trial.suspicions.lookalikes import LOOKED_AT, is_code

WIDE_GAP = 1.5  # times the range of the other values
MOST_OUTLYING = 0.2  # of the rows; more are a second mode
TAIL = 50  # observations, from which a tail's length is judged
SHORT_SCALE = 12  # values
HEAP = 7.0  # minus the logarithm of the probability that rows skip the values of a gap
FULL_CATEGORY = 25  # observations; a count's tail does not end on so many


def outlying(value: np.ndarray, table: Table, level: float) -> np.ndarray:
    """Find the values that lie beyond a wide gap, at either end.

    Parameters
    ----------
    value : ndarray
        (rows,) A covariate, with NaN where it is missing.
    table : Table
        The rows that it belongs to.
    level : float
        The chance of finding any at one end of an honest Pareto tail. Lognormal and lighter tails have less.

    Returns
    -------
    ndarray
        (rows,) Which rows have such a value.
    """
    distinct = _distinct_in_tails(value)
    found = np.zeros(len(value), dtype=bool)
    if len(distinct) < 3:
        return found
    for sign in (1, -1):
        ascending = np.sort(sign * distinct)
        # Outliers at the other end must not hide these, so the range starts from that end's fifth percentile.
        spread = ascending[:-1] - ascending[len(ascending) // 20]
        for place in np.flatnonzero((spread > 0) & (np.diff(ascending) > WIDE_GAP * spread)).tolist():
            beyond = sign * value > ascending[place]
            is_minority = beyond.sum() <= MOST_OUTLYING * np.isfinite(value).sum()
            if is_minority and _is_no_tail(sign * value, beyond, ascending[: place + 1], table, level):
                found |= beyond
                break
    return found


def _distinct_in_tails(value: np.ndarray) -> np.ndarray:
    """The distinct values in order: in a long column, all those of its tails and a sample of the others."""
    absent = np.isnan(value)
    present = value[~absent] if absent.any() else value
    if len(present) < 2 * LOOKED_AT:
        return np.unique(present)
    some = present[:: len(present) // LOOKED_AT]
    low, high = np.quantile(some, [0.005, 0.995])
    return np.union1d(some, present[(present < low) | (present > high)])


def _is_no_tail(value: np.ndarray, beyond: np.ndarray, distinct: np.ndarray, table: Table, level: float) -> bool:
    """Whether the rows `beyond` a gap are too far above the `distinct` values of the others to be their tail."""
    lowest, steps = value[beyond].min(), np.diff(distinct)
    is_far_off_scale = len(distinct) <= SHORT_SCALE and lowest - distinct[-1] > SHORT_SCALE * steps.max()
    if is_far_off_scale and _ends_abruptly(_observations(value, distinct[-2:], table)):
        return True

    others, cluster = ~beyond & ~np.isnan(value), table.layout.cluster
    rows = np.bincount(cluster[others])
    means = np.bincount(cluster[others], value[others])[rows > 0] / rows[rows > 0]
    if means.var() > value[others].var() / 2 and (np.bincount(cluster, others)[cluster[beyond]] == 0).any():
        # Clusters differ more than their rows do, so one that stands apart, as a large hospital may, counts once.
        rest = np.sort(means)
        origin = 0 if rest[0] > 0 else rest[0]
    else:
        unit = _units(value, table)
        highest = np.full(unit.max() + 1, -np.inf)
        np.maximum.at(highest, unit[others], value[others])
        rest = np.sort(highest[np.isfinite(highest)])
        origin = rest[len(rest) // 10]
    return _gap_p_value(rest[rest > origin] - origin, lowest - origin, steps.min()) < level


def _gap_p_value(rest: np.ndarray, lowest: float, resolution: float) -> float:
    """The p-value of the gap between ascending positive values and the `lowest` outlier, in a Pareto tail.

    There the gaps between the logarithms of the largest values, each times its rank, are independent and exponential
    (Renyi's representation), so that one over the mean of the next has an F distribution. Several outliers count as
    one, since a few ill people among the healthy are an honest group of high values.
    """
    if len(rest) < 4:
        return 1.0
    tail = min(max(len(rest) // 3, 3), TAIL)
    top = np.log(rest[::-1][: tail + 1])
    spacings = -np.diff(top) * np.arange(2, tail + 2)
    mean_spacing = spacings.mean() + np.log1p(resolution / rest[-1])  # rounded values tie
    gap = np.log(lowest) - top[0]
    return float((1 + gap / mean_spacing / tail) ** -tail)


def beyond_scale(value: np.ndarray, table: Table) -> tuple[list[float], float, float] | None:
    """Find codes just above a scale of whole numbers, such as 9 beside 0 to 6.

    Parameters
    ----------
    value : ndarray
        (rows,) An outcome or a covariate, with NaN where it is missing.
    table : Table
        The rows that it belongs to.

    Returns
    -------
    tuple or None
        The codes, and the lowest and the highest of the other values.
    """
    if (value[:LOOKED_AT] % 1 > 0).any():
        return None
    distinct = _distinct_in_tails(value)
    for n_codes in range(min(3, len(distinct) - 3), 0, -1):
        rest, codes = distinct[:-n_codes], distinct[-n_codes:]
        gap, steps = codes[0] - rest[-1], np.diff(rest)
        if gap < 2 or (steps == 1).mean() < 0.75:
            continue
        # 7 is a code, but also the days of a week, so it needs two empty values below it, as any other number does.
        are_usual = all(is_code(code) or (code == 7 and gap > 2) for code in codes)
        is_lone = n_codes == 1 and 2 < gap <= len(rest) <= SHORT_SCALE
        if not are_usual and not is_lone:
            continue
        seen = _observations(value, distinct[-n_codes - 2 :], table)
        # In a tail that falls, each observation of a code could as well have had any value in the gap.
        heap = seen[2:].max()
        is_heap = heap >= 3 and heap * np.log(gap) >= HEAP
        is_cut_off = gap > 2 and _ends_abruptly(seen[:2])
        if (is_heap or is_cut_off) if are_usual else (is_heap and is_cut_off):
            return codes.tolist(), rest[0], rest[-1]
    return None


def _ends_abruptly(last_two: np.ndarray) -> bool:
    """Whether a tail that went on falling as between these two counts would have filled the next value too."""
    before, last = last_two
    return bool(last * min(last / before, 1) >= FULL_CATEGORY)


def _observations(value: np.ndarray, wanted: np.ndarray, table: Table) -> np.ndarray:
    """(wanted,) How many units have each of these values."""
    unit = _units(value, table)
    return np.array([np.count_nonzero(np.bincount(unit[value == own])) for own in wanted])


def _units(value: np.ndarray, table: Table) -> np.ndarray:
    """(rows,) What a column describes: each row's cluster, period, cell or person, or else the row itself."""
    layout, present = table.layout, ~np.isnan(value)
    cell = layout.cluster * len(layout.calendar.labels) + layout.period
    for unit in (layout.cluster, layout.period, cell):
        any_value = np.zeros(unit.max() + 1)
        any_value[unit[present]] = value[present]
        if (value == any_value[unit])[present].all():
            return np.asarray(unit)
    return np.arange(len(value)) if table.person is None else table.person

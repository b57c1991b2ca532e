"""Find the days behind times that were stored in UTC, without the zone in which they were midnights."""

import zoneinfo
from datetime import UTC, datetime, timedelta

import pandas as pd

MAX_OFFSETS = 4  # that one zone has in a trial's time: winter's and summer's, before and after a change of the law
_DAY = timedelta(days=1)
# Midnights from 10:00 to 12:00 UTC belong to either side of the date line.
_DATE_LINE, _NOON = timedelta(hours=10), timedelta(hours=12)


def could_be_midnights(moments: pd.Series) -> bool:
    """Whether the moments have as few times of day as a zone's midnights have."""
    return 0 < _times_of_day(moments.dropna()).nunique() <= MAX_OFFSETS


def midnight_offset(moments: pd.Series) -> timedelta | None:
    """The offset from UTC, to within summer time, of a zone in which all these moments are midnights, if any."""
    distinct = moments.dropna().drop_duplicates()
    if not could_be_midnights(distinct):
        return None
    times = _times_of_day(distinct)
    if times.nunique() == 1:
        return _fixed_offset(distinct, times.iloc[0])
    # Summer time tells a zone's midnights from the same hour of the day in another, such as noon in London.
    in_utc = [moment.to_pydatetime().replace(tzinfo=UTC) for moment in distinct]
    for name in sorted(zoneinfo.available_timezones()):
        zone = zoneinfo.ZoneInfo(name)
        if all(_is_midnight(moment, zone) for moment in in_utc):
            return in_utc[0].astimezone(zone).utcoffset()
    return None


def _times_of_day(moments: pd.Series) -> pd.Series:
    return moments - moments.dt.floor("D")


def _fixed_offset(moments: pd.Series, time: timedelta) -> timedelta | None:
    if time % timedelta(minutes=15):
        return None
    west, east = -time, _DAY - time
    if not _DATE_LINE <= time <= _NOON:
        return west if time < _DATE_LINE else east
    # Periods and starts tend to begin months or weeks.
    evenings, mornings = _beginnings(moments + east), _beginnings(moments + west)
    if evenings != mornings:
        return east if evenings > mornings else west
    if time == _NOON:
        return None  # which is more often meant as noon
    return west if time == _DATE_LINE else east  # Hawaii, or else New Zealand's summer


def _beginnings(days: pd.Series) -> tuple[bool, bool]:
    return bool((days.dt.day == 1).all()), bool((days.dt.day_of_week == 0).all())


def _is_midnight(moment: datetime, zone: zoneinfo.ZoneInfo) -> bool:
    """By the offset before or after it, since some zones change their clocks at midnight."""
    offsets = ((moment + step).astimezone(zone).utcoffset() or timedelta() for step in (-_DAY, _DAY))
    return any((moment + offset).time() == datetime.min.time() for offset in offsets)

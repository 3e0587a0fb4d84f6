"""Dates of any kind as seconds since 1970, and what is needed to give them back as they came."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np

from ax_mice.errors import InputError

UNITS = "microseconds since 1970-01-01"  # as cftime takes them
_EPOCH = datetime(1970, 1, 1)
_ISO = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d\d.*)?)?")
TIME_OF_DAY = re.compile(r"\d\d:\d\d(:\d\d([.,]\d+)?)?(Z|[+-]\d\d(:?\d\d)?)?")


@dataclass(frozen=True)
class Dates:
    """The coordinates are dates.

    Attributes:
        calendar: cftime's name for theirs, or None for that of Python and pandas.
        zone: Their time zone, if they have one.
        period: pandas' name for the span that each stands for, such as "M". It is at its start.
    """

    calendar: str | None = None
    zone: str | None = None
    period: str | None = None

    def each(self, seconds: np.ndarray) -> list[Any]:
        """As Python's dates in UTC, or as cftime's."""
        counts = np.rint(np.asarray(seconds) * 1e6).astype(np.int64)
        if self.calendar is None:
            return [_EPOCH + timedelta(microseconds=count) for count in counts.tolist()]
        return list(_cftime().num2date(counts, UNITS, self.calendar))

    def worded(self, seconds: float) -> str:
        text = str(self.each(np.array([seconds]))[0])
        return f"{text} UTC" if self.zone else text.removesuffix(" 00:00:00")

    def converted(self, seconds: np.ndarray, calendar: str | None) -> np.ndarray:
        """The same days and times in another calendar; NaN for a day that it lacks."""
        if calendar == self.calendar:
            return seconds
        found = np.full(len(seconds), np.nan)
        for k, day in enumerate(self.each(seconds)):
            parts = day.year, day.month, day.day, day.hour, day.minute, day.second, day.microsecond
            with suppress(ValueError):
                other = _cftime().datetime(*parts, calendar=calendar) if calendar else None
                found[k] = _seconds([other or datetime(*parts)])[0]
        return found


def parse_date(text: str) -> datetime | None:
    """The moment that a text gives in ISO 8601's form with hyphens. A month is at its start."""
    with suppress(ValueError):
        if _ISO.fullmatch(text := text.strip()):
            return datetime.fromisoformat(text + "-01" * (len(text) == len("2020-01")))
    return None


def dates_in(given: Any) -> tuple[np.ndarray, Dates] | None:
    """The seconds of an index, an array or a list, if all of its entries are dates."""
    if not len(given):
        return None
    if getattr(getattr(given, "dtype", None), "kind", "O") == "M":
        zone = None if getattr(given, "tz", None) is None else _zone(given[0])
        stamps = np.asarray(given.tz_convert(None) if zone else given).astype("M8[us]")
        return np.where(np.isnat(stamps), np.nan, stamps.astype(np.int64) / 1e6), Dates(zone=zone)
    if hasattr(given[0], "start_time"):
        if len(spans := {getattr(entry, "freqstr", None) for entry in given}) > 1:
            raise InputError("an array whose periods differ in length")
        return _seconds([entry.start_time for entry in given]), Dates(period=spans.pop())
    moments: list[Any] = []
    for entry in given:
        moment = parse_date(entry) if isinstance(entry, str) else entry
        if not isinstance(moment, date) and not hasattr(moment, "calendar"):
            return None
        moments.append(moment)
    kinds = {(getattr(m, "calendar", None), getattr(m, "tzinfo", None) is None) for m in moments}
    if len(kinds) > 1:
        raise InputError("an array whose dates differ in their calendar, or in having a time zone")
    calendar, is_naive = kinds.pop()
    return _seconds(moments), Dates(calendar, None if is_naive else _zone(moments[0]))


def _seconds(moments: Sequence[Any]) -> np.ndarray:
    if hasattr(moments[0], "calendar"):
        return _cftime().date2num(list(moments), UNITS, moments[0].calendar) / 1e6
    whole = (m if isinstance(m, datetime) else datetime(m.year, m.month, m.day) for m in moments)
    naive = (m.astimezone(UTC).replace(tzinfo=None) if m.tzinfo else m for m in whole)
    return np.array([(moment - _EPOCH) / timedelta(seconds=1) for moment in naive])


def _zone(moment: datetime) -> str:
    """A name that pandas knows: the region's, or else the offset."""
    named = getattr(moment.tzinfo, "key", None) or getattr(moment.tzinfo, "zone", None)
    offset = moment.strftime("%z")
    return named or (f"{offset[:3]}:{offset[3:5]}" if moment.utcoffset() else "UTC")


def _cftime() -> Any:
    try:
        import cftime
    except ImportError:
        raise InputError(
            "Dates in a model's calendar need: pip install 'ax_mice[netcdf]'."
        ) from None
    return cftime

"""Time stamps as seconds: their units, their epochs, and dates in text."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from physiofuse.io.clock import rough_period
from physiofuse.support.errors import PhysiofuseError

TIME_UNITS = {
    "s": 1.0,
    "sec": 1.0,
    "secs": 1.0,
    "seconds": 1.0,
    "min": 60.0,
    "minutes": 60.0,
    "h": 3600.0,
    "hours": 3600.0,
}
TIME_UNITS |= {"ms": 1e-3, "msec": 1e-3, "millis": 1e-3, "milliseconds": 1e-3}
TIME_UNITS |= {"us": 1e-6, "µs": 1e-6, "μs": 1e-6, "microseconds": 1e-6, "ns": 1e-9, "msecs": 1e-3}
TIME_UNITS |= {"nanoseconds": 1e-9, "usec": 1e-6}
_PLAIN_UNITS = (1.0, 1e-3, 1e-6, 1e-7, 1e-9)
_LONGEST_STEP_S = 601.0
# The seconds per unit, the epoch in Unix seconds, and whether it is in UTC.
_EPOCHS = (
    *((unit, 0, True) for unit in (1.0, 1e-3, 1e-6, 1e-9)),
    (1e-7, -62_135_596_800, False),  # .NET's ticks, which are mostly of the local time
    (1e-7, -11_644_473_600, True),  # Windows' file time
)
_DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?([ T].*)?")
_LOCAL_DATE = r"^\d\d?[-/.]\d\d?[-/.]\d{2,4} +"


def parse_times(column: pd.Series) -> np.ndarray | None:
    """Seconds from dates, which are taken as UTC, or from `h:m:s`. None if the column holds neither.

    Of a date whose day and month could be either way round, only the time of day counts.
    """
    cells = np.asarray(column.array, object)
    first = str(next((cell for cell in cells if not pd.isna(cell)), "")).strip()
    if _DATE.fullmatch(first) and "," not in first:  # the usual case, without a pass over each cell in Python
        with suppress(ValueError, TypeError):
            return _unix(pd.to_datetime(cells, format="ISO8601", utc=True, cache=False))
    text = column.astype(str).str.strip().str.replace(",", ".") if "," in first or " " in first else column.astype(str)
    if re.fullmatch(rf"{_LOCAL_DATE}\d+:\d+:[\d.,]+", first):
        text, first = text.str.replace(_LOCAL_DATE, "", regex=True), first.split()[-1]
    if re.fullmatch(r"(\d+:)?\d+:[\d.,]+", first):
        elapsed = pd.to_timedelta(text.where(text.str.count(":") == 2, "0:" + text), errors="coerce")
        return elapsed.dt.total_seconds().to_numpy(float, copy=True)
    if _DATE.fullmatch(first):
        layout = "ISO8601"
    elif re.fullmatch(r"\d{8}_\d{9}", first):
        layout = "%Y%m%d_%H%M%S%f"
    else:
        return None
    return _unix(pd.DatetimeIndex(pd.to_datetime(text, format=layout, errors="coerce", utc=True)))


def _unix(moments: pd.DatetimeIndex) -> np.ndarray:
    return (moments.tz_localize(None).to_numpy("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def unwrap(seconds: np.ndarray) -> None:
    """Let times of day go on past midnight, and minutes with seconds past the hour. In place."""
    period = 3600 if seconds.max() <= 3600 else 86400
    wraps = np.diff(seconds) < -0.95 * period
    if wraps.any():
        seconds[1:] += period * wraps.cumsum()


def moment(text: str, *layouts: str) -> float | None:
    """Unix seconds of a date in ISO 8601 or one of `layouts`. One without a time zone is taken as UTC."""
    for layout in (*layouts, None):
        with suppress(ValueError, OverflowError):
            found = datetime.strptime(text.strip(), layout) if layout else datetime.fromisoformat(text.strip())
            return found.replace(tzinfo=found.tzinfo or UTC).timestamp()
    return None


def time_zone(text: str) -> tzinfo:
    """A zone by its name, as in `Europe/Berlin`, or by its offset, as in `UTC+1` or `-03:30`."""
    found = re.fullmatch(r"(?:UTC|GMT)? ?([+-]?)(\d|0\d|1[0-4])(?::?([0-5]\d))?", text, re.I)
    if found:
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(-offset if found[1] == "-" else offset)
    try:
        return UTC if text.upper() in ("UTC", "Z") else ZoneInfo(text)
    except (ValueError, KeyError, OSError):
        raise PhysiofuseError(f"{text[:40]!r} is no time zone. Write it like Europe/Berlin or UTC+1.") from None


def unix_time(seconds: float) -> float | None:
    """`seconds` if it can be a date of a recording, from 1990 to 2065."""
    return float(seconds) if 6.3e8 < seconds < 3e9 else None


def names_a_zone(cell: str) -> bool:
    """Whether a date ends in its offset from UTC."""
    return bool(re.search(r":\d\d[\d.,]* ?(Z|UTC|[+-]\d\d(:?\d\d)?)$", cell.strip()))


def since_1970(stamp: float, unit_s: float) -> tuple[float, bool]:
    """A number as seconds, from 1970 if it counts from a known epoch, and whether that epoch has a time zone."""
    for unit, epoch, has_zone in _EPOCHS:
        if unit == unit_s and unix_time(stamp * unit + epoch):
            return stamp * unit + epoch, has_zone
    return stamp * unit_s, True


def guess_unit(times: np.ndarray, rate: float | None, is_fast: bool) -> float | None:
    """Seconds per unit of a column that does not say, or None where several units are plausible.

    `rate` is the sampling rate if it is known. `is_fast` says that the signals are never sampled at a few Hz.
    """
    step = rough_period(times)
    if rate and (fitting := [unit for unit in _PLAIN_UNITS if 0.7 < step * unit * rate < 1.5]):
        return fitting[0]
    # A computer's uptime in microseconds can look like a Unix time in seconds, but its steps are far too long.
    longest_step_s = 1.5 if is_fast else _LONGEST_STEP_S
    for unit, epoch, _ in _EPOCHS:
        if 1e9 <= times[0] * unit + epoch < 3e9:
            return unit if step * unit <= longest_step_s else None
    if rate and (fitting := [unit for unit in (1.0, 1e-3, 1e-6) if 0.9 < step * unit * rate < 10]):
        return fitting[0]
    if 0 < step < 2e-5:  # nothing of the body is sampled so fast, but spreadsheets count days
        return 86400.0 if 3e4 < times[0] < 7e4 else None
    # A step of 0.2 is 5 Hz or 5 kHz, and one of 1 is 1 Hz or 1 kHz.
    return 1.0 if step < (0.19 if is_fast else 0.9) else None

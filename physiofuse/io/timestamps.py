"""A sampling rate, and the samples that were lost, from a column of times or a counter."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np
import pandas as pd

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
_AT_ONCE = 100_000
_DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?([ T].*)?")
_LOCAL_DATE = r"^\d\d?[-/.]\d\d?[-/.]\d{2,4} +"


@dataclass(frozen=True)
class Clock:
    """A rate for `rows`. `positions` are their sample numbers, if any were lost. `start` is in seconds."""

    sfreq: float
    rows: int
    positions: np.ndarray | None = None
    start: float = 0.0

    @property
    def length(self) -> int:
        return self.rows if self.positions is None else int(self.positions[-1]) + 1

    @property
    def notes(self) -> list[str]:
        return [f"it skips {self.length - self.rows} samples, which count as missing"] * (self.length > self.rows)

    def place(self, values: np.ndarray) -> np.ndarray:
        """A column, with NaN for the samples that were lost."""
        if self.positions is None:
            return values
        samples = np.full(self.length, np.nan, np.float32)
        samples[self.positions] = values
        return samples

    def seconds(self, rows: np.ndarray) -> np.ndarray:
        return (rows if self.positions is None else self.positions[rows]) / self.sfreq


def skipping(sfreq: float, advances: np.ndarray) -> Clock:
    """The clock of rows that lie `advances` samples apart."""
    if not (advances != 1).any():
        return Clock(float(sfreq), len(advances) + 1)
    positions = np.concatenate([[0], np.cumsum(advances.clip(1, 2**31))]).astype(np.int64)
    return Clock(float(sfreq), len(positions), positions)


def counted_clock(counter: np.ndarray, sfreq: float) -> Clock:
    """Lost samples are known from a counter that wraps around. One that mostly does not count is not trusted."""
    steps = np.diff(counter.astype(np.float64))
    if len(steps) < 8 or not np.isfinite(steps).all() or (step := np.median(steps)) < 1 or np.mean(steps == step) < 0.8:
        return Clock(sfreq, len(counter))
    advances = np.where(steps < 0, steps + np.ptp(counter) + step, steps) / step
    return skipping(sfreq, np.where((advances < 1) | (advances > 60 * sfreq), 1, advances.round()))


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
    if not (
        layout := "ISO8601" if _DATE.fullmatch(first) else "%Y%m%d_%H%M%S%f" * bool(re.fullmatch(r"\d{8}_\d{9}", first))
    ):
        return None
    return _unix(pd.DatetimeIndex(pd.to_datetime(text, format=layout, errors="coerce", utc=True)))


def _unix(moments: pd.DatetimeIndex) -> np.ndarray:
    return (moments.tz_localize(None).to_numpy("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def unwrap(seconds: np.ndarray) -> None:
    """Let times of day go on past midnight, and minutes with seconds past the hour. In place."""
    period = 3600 if seconds.max() <= 3600 else 86400
    if (wraps := np.diff(seconds) < -0.95 * period).any():
        seconds[1:] += period * wraps.cumsum()


def moment(text: str, *layouts: str) -> float | None:
    """Unix seconds of a date in ISO 8601 or one of `layouts`. One without a time zone is taken as UTC."""
    for layout in (*layouts, None):
        with suppress(ValueError, OverflowError):
            found = datetime.strptime(text.strip(), layout) if layout else datetime.fromisoformat(text.strip())
            return found.replace(tzinfo=found.tzinfo or UTC).timestamp()
    return None


def unix_time(seconds: float) -> float | None:
    """`seconds` if it can be a date of a recording, from 1990 to 2065."""
    return float(seconds) if 6.3e8 < seconds < 3e9 else None


def guess_unit(times: np.ndarray, rate: float | None, is_fast: bool) -> float | None:
    """Seconds per unit of a column that does not say, or None where seconds and milliseconds are both plausible.

    `rate` is the sampling rate if it is known. `is_fast` says that the signals are never sampled at a few Hz.
    """
    for least, unit in ((1e18, 1e-9), (1e15, 1e-6), (1e12, 1e-3), (1e9, 1.0)):
        if least <= times[0] < 3 * least:  # a Unix time
            return unit
    step = (times[-1] - times[0]) / (len(times) - 1)
    if rate and (fitting := [unit for unit in (1.0, 1e-3, 1e-6) if 0.9 < step * unit * rate < 10]):
        return fitting[0]
    if 0 < step < 2e-5:  # nothing of the body is sampled so fast, but spreadsheets count days
        return 86400.0 if 3e4 < times[0] < 7e4 else None
    # A step of 0.2 is 5 Hz or 5 kHz, and one of 1 is 1 Hz or 1 kHz.
    return 1.0 if step < (0.19 if is_fast else 0.9) else None


def read_clock(
    seconds: np.ndarray, *, nominal: Sequence[float] = (), within: float = 0.0, bursts: bool = False
) -> Clock:
    """Raises ValueError, with the row, where time runs backwards or never advances.

    Times may be rounded or arrive in `bursts`, so only a step far beyond the usual ones counts as a dropout. A rate is
    nearly always a whole number or a `nominal` one, taken if it lies `within` that share or the times' rounding.
    """
    parts = (np.diff(seconds[first : first + _AT_ONCE + 1]) for first in range(0, len(seconds) - 1, _AT_ONCE))
    extremes = [extreme for steps in parts for extreme in (steps.min(), steps.max())]
    if max(extremes) < 1.5 * min(extremes):
        elapsed = seconds[-1] - seconds[0]
        return Clock(
            _likely_rate((len(seconds) - 1) / elapsed, np.ptp(extremes) / elapsed, nominal, within), len(seconds)
        )
    steps = np.diff(seconds := seconds - seconds[0])
    if steps.min() < -max(5 if bursts else 0.25, 4 * np.median(steps)) or seconds[-1] <= 0:
        raise ValueError(int(np.argmin(steps)) + 1)
    if steps.max() > 60 and np.mean(steps == 0) > 0.99 and np.count_nonzero(steps) < 3 + len(steps) / 5000:
        raise ValueError(1)
    dropouts = steps > 1.6 * np.median(steps) if not bursts and _is_exact(seconds) else _lasting_pauses(seconds)
    if steps[~dropouts].sum() <= 0:  # times so coarse that every tick looks like a dropout
        dropouts[:] = False
    usual = steps[~dropouts]
    sfreq = _likely_rate(len(usual) / usual.sum(), np.ptp(usual) * (1 + dropouts.sum()) / usual.sum(), nominal, within)
    return skipping(sfreq, np.where(dropouts, np.round(steps * sfreq), 1))


def _likely_rate(sfreq: float, doubt: float, nominal: Sequence[float], within: float) -> float:
    doubt = min(doubt + 1e-6, 0.02)
    if near := [rate for rate in nominal if abs(sfreq / rate - 1) <= within + doubt]:
        return float(min(near, key=lambda rate: abs(rate - sfreq)))
    return float(round(sfreq) if round(sfreq) and abs(1 - round(sfreq) / sfreq) <= doubt else sfreq)


def to_full_length(clock: Clock, seconds: np.ndarray) -> Clock:
    """`clock` with samples lost wherever the rows fall behind `seconds` for good, if they do so by much."""
    if seconds[-1] - (clock.length - 1) / clock.sfreq < max(0.25, 0.001 * seconds[-1]):
        return clock
    positions = np.arange(clock.rows) if clock.positions is None else clock.positions
    behind = np.minimum.accumulate((seconds * clock.sfreq - positions)[::-1])[::-1]
    return replace(clock, positions=positions + (behind - behind[0]).round().astype(np.int64))


def _is_exact(seconds: np.ndarray) -> bool:
    """Whether the times lie on a grid of samples. Rounded ones can look so, but never stray from a straight line."""
    steps = np.diff(seconds)
    tick = np.median(steps)
    if tick <= 0 or steps.min() <= 0.5 * tick:
        return False
    ticks = steps / tick
    strays = np.ptp(seconds - np.linspace(seconds[0], seconds[-1], len(seconds))) > 2 * tick
    return bool(np.mean(np.abs(ticks - (ticks.round() if strays else 1)) < 0.3) > 0.95)


def _lasting_pauses(seconds: np.ndarray) -> np.ndarray:
    """The long steps after which the rows do not catch up, as they do when a buffer was merely late."""
    steps = np.diff(seconds)
    median, long = np.quantile(steps, [0.5, 0.95])
    pauses = steps > max(0.05 if long < 2 * median else 0.25, 4 * long)  # even steps show a shorter one
    if pauses.any() and (period := steps[~pauses].mean()) > 0:
        lateness = seconds - period * np.arange(len(seconds))
        for row in np.flatnonzero(pauses):
            following = lateness[row + 1 : row + 2 + round(3 * steps[row] / period)]
            pauses[row] = following.min() - lateness[row] > steps[row] / 2
    return pauses

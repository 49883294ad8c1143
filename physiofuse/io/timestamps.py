"""A sampling rate from a column of times."""

from dataclasses import dataclass

import numpy as np

TIME_UNITS = {"s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "min": 60.0, "minutes": 60.0}
TIME_UNITS |= {"ms": 1e-3, "msec": 1e-3, "millis": 1e-3, "milliseconds": 1e-3}
TIME_UNITS |= {"us": 1e-6, "µs": 1e-6, "μs": 1e-6, "microseconds": 1e-6, "ns": 1e-9}


@dataclass(frozen=True)
class Clock:
    """A rate, and each row's sample number: these skip ahead where rows were dropped. The start is in Unix seconds."""

    sfreq: float
    positions: np.ndarray
    start_time: float | None = None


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
    # A step of 0.2 is 5 Hz or 5 kHz, and one of 1 is 1 Hz or 1 kHz.
    return 1.0 if step < (0.19 if is_fast else 0.9) else None


def read_clock(seconds: np.ndarray) -> Clock:
    """Raises ValueError, with the row, where time runs backwards or never advances.

    Times may be rounded or arrive in bursts, so only a step far beyond the usual ones counts as a dropout.
    """
    steps = np.diff(seconds)
    if steps.min() < -max(0.25, 4 * np.median(steps)) or seconds[-1] <= seconds[0]:
        raise ValueError(int(np.argmin(steps)) + 1)
    dropouts = steps > 1.6 * np.median(steps) if _is_exact(seconds) else _lasting_pauses(seconds)
    elapsed = steps[~dropouts].sum()
    if elapsed <= 0:  # times so coarse that every tick looks like a dropout
        dropouts, elapsed = np.zeros_like(dropouts), steps.sum()
    sfreq = np.sum(~dropouts) / elapsed
    # A rate is nearly always a whole number: take one that lies within the rounding of the times.
    doubt = (np.ptp(steps[~dropouts]) * (1 + dropouts.sum()) / elapsed + 1e-6) * sfreq
    if round(sfreq) and abs(sfreq - round(sfreq)) <= min(doubt, 0.02 * sfreq):
        sfreq = round(sfreq)
    advances = np.where(dropouts, np.round(steps * sfreq), 1)
    return Clock(float(sfreq), np.concatenate([[0], np.cumsum(advances)]).astype(np.int64))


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
    pauses = steps > max(0.25, 4 * np.quantile(steps, 0.95))
    if pauses.any() and (period := steps[~pauses].mean()) > 0:
        lateness = seconds - period * np.arange(len(seconds))
        for row in np.flatnonzero(pauses):
            following = lateness[row + 1 : row + 2 + round(3 * steps[row] / period)]
            pauses[row] = following.min() - lateness[row] > steps[row] / 2
    return pauses

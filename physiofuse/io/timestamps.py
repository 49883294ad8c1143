"""A sampling rate from a column of times."""

from dataclasses import dataclass

import numpy as np

TIME_UNITS = {"s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "min": 60.0, "minutes": 60.0}
TIME_UNITS |= {"ms": 1e-3, "msec": 1e-3, "millis": 1e-3, "milliseconds": 1e-3}
TIME_UNITS |= {"us": 1e-6, "µs": 1e-6, "μs": 1e-6, "microseconds": 1e-6, "ns": 1e-9}


@dataclass(frozen=True)
class Clock:
    """A rate, and each row's sample number: these skip ahead where rows were dropped."""

    sfreq: float
    positions: np.ndarray


def guess_unit(times: np.ndarray) -> float | None:
    """Seconds per unit of a column that does not say, or None where seconds and milliseconds are both plausible."""
    for least, unit in ((1e18, 1e-9), (1e15, 1e-6), (1e12, 1e-3), (1e9, 1.0)):
        if least <= times[0] < 3 * least:  # a Unix time
            return unit
    return 1.0 if (times[-1] - times[0]) / (len(times) - 1) < 0.9 else None


def read_clock(seconds: np.ndarray) -> Clock:
    """Raises ValueError, with the row, where time runs backwards or never advances.

    Times may be rounded or arrive in bursts, so only a step far beyond the usual ones counts as a dropout.
    """
    steps = np.diff(seconds)
    typical = np.median(steps)
    steady = typical > 0 and np.mean(np.abs(steps - typical) < 0.3 * typical) > 0.95
    limit = 1.6 * typical if steady and steps.min() > 0.5 * typical else max(0.25, 4 * np.quantile(steps, 0.95))
    if steps.min() < -max(0.25, 4 * typical) or seconds[-1] <= seconds[0]:
        raise ValueError(int(np.argmin(steps)) + 1)
    dropouts = steps > limit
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

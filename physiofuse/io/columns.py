"""What the values of a text recording show where its header does not: counters, status flags and stray first rows."""

from collections.abc import Sequence

import numpy as np

from physiofuse.signals.channels import COUNTING, STATUS

_LEAST_ROWS, _LOOKED_AT, _STRAY_ROWS, _FAR = 20, 200_000, 3, 10


def housekeeping(values: np.ndarray) -> str | None:
    """`COUNTING` or `STATUS` for a column that cannot be a body's signal."""
    head = values[_STRAY_ROWS:_LOOKED_AT].astype(np.float64)
    if len(head := head[np.isfinite(head)]) < _LEAST_ROWS - _STRAY_ROWS:
        return None
    steps, is_whole = np.diff(head), bool((head == head.round()).all())
    if is_whole and head[0] < 6e8 and len(np.unique(head)) <= 8:
        spread = values[:: 1 + len(values) // _LOOKED_AT]
        if len(np.unique(spread[np.isfinite(spread)])) <= 8 + _STRAY_ROWS:
            return STATUS
    rising = steps[steps > 0]
    if len(rising) and is_whole and np.mean(steps == np.median(rising)) > 0.7 and np.mean(steps < 0) < 0.3:
        return COUNTING
    # A clock may tick unevenly, and a Unix time in float32 stands still for minutes, but it keeps to a line.
    line = np.linspace(head[0], head[-1], len(head))
    is_clock = steps.min() >= 0 and (
        head[0] > 6e8 or (len(rising) > 3 and np.ptp(head - line) < 0.02 * np.ptp(head) + 2 * np.median(rising))
    )
    return COUNTING if is_clock else STATUS if not steps.any() and not np.nanmax(values) > np.nanmin(values) else None


def stray_rows(columns: Sequence[np.ndarray]) -> int:
    """How many of the first rows lie far outside all the rest, as a start time, a count or a row of zeros does."""
    if not columns or len(columns[0]) < _LEAST_ROWS:
        return 0
    suspects = [
        values for values in columns if _outlying(values[:_STRAY_ROWS], values[:1000])
    ]  # spares a pass over all
    found = max((_outlying(values[:_STRAY_ROWS], values) for values in suspects), default=0)
    is_zeros = len(columns) > 1 and all(values[0] == 0 for values in columns)
    return found or int(is_zeros and any(_outlying(values[:1], values[:_LEAST_ROWS]) for values in columns))


def _outlying(first: np.ndarray, values: np.ndarray) -> int:
    for count in range(len(first), 0, -1):
        low, high = (float(extreme.reduce(values[count:])) for extreme in (np.fmin, np.fmax))
        reach = _FAR * (high - low) or 1000 * abs(high) or np.inf
        if first[count - 1] < low - reach or first[count - 1] > high + reach:
            return count
    return 0


def own_samples(samples: np.ndarray) -> tuple[np.ndarray, int]:
    """A slower channel fills every few rows, and leaves the cells between empty. Also returns that stride."""
    if np.isfinite(samples[:2]).all():
        return samples, 1
    filled = np.flatnonzero(np.isfinite(samples))
    stride = int(np.gcd.reduce(np.diff(filled))) if len(filled) >= 10 else 1
    return (samples[filled[0] % stride :: stride], stride) if stride > 1 else (samples, 1)

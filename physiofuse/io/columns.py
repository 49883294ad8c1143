"""What the values of a text recording show where its header does not: counters, status flags and stray first rows."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from physiofuse.signals.channels import COUNTING, STATUS, UNRECOGNISED, Verdict

_LEAST_ROWS, _LOOKED_AT, _STRAY_ROWS, _FAR = 20, 200_000, 3, 10
_OF_A_SENSOR = re.compile(
    r"lead ?off|valid|flag|range|gain|contact|sync|lock|satur|clip|error|(?<![a-z])(ts|id|n|sat|ok|state|mode|tick)s?\b"
)


def set_aside(columns: Mapping[int, np.ndarray], verdicts: Sequence[Verdict]) -> dict[int, str | None]:
    """For each column that its name lets pass: `COUNTING`, `STATUS`, or None if it may be a signal.

    One that is named for a modality must be named for a sensor's state too, or a dead channel would go with them.
    """
    kinds: dict[int, str | None] = {}
    for place, values in columns.items():
        verdict = verdicts[place]
        if verdict.reason == UNRECOGNISED:
            kinds[place] = None if len(columns) == 1 and _is_vital(values) else housekeeping(values)
        elif verdict.modality:
            is_suspect = _OF_A_SENSOR.search(verdict.name.lower().replace("_", " "))
            kinds[place] = housekeeping(values) if is_suspect else None
    return kinds


def _is_vital(values: np.ndarray) -> bool:
    """A heart rate or a saturation in whole numbers takes few values, and skin may warm as steadily as a clock runs."""
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    return bool(20 <= low < high <= 220 and high - low < 0.2 * len(values))


def housekeeping(values: np.ndarray) -> str | None:
    """`COUNTING` or `STATUS` for a column that cannot be a body's signal."""
    head = values[_STRAY_ROWS:_LOOKED_AT].astype(np.float64)
    head = head[np.isfinite(head)]
    if len(head) < _LEAST_ROWS - _STRAY_ROWS:
        return None
    steps, is_whole = np.diff(head), bool((head == head.round()).all())
    if is_whole and head[0] < 6e8 and len(np.unique(head)) <= 8:
        spread = values[:: 1 + len(values) // _LOOKED_AT]
        if len(np.unique(spread[np.isfinite(spread)])) <= 8 + _STRAY_ROWS:
            return STATUS
    if np.mean(steps < 0) > np.mean(steps > 0):  # a countdown, or a battery
        steps = -steps
    rising = steps[steps > 0]
    if len(rising) and is_whole and np.mean(steps == np.median(rising)) > 0.7 and np.mean(steps < 0) < 0.3:
        return COUNTING
    # A clock may tick unevenly, and a Unix time in float32 stands still for minutes, but it keeps to a line.
    wraps = steps < -0.9 * np.ptp(head)
    ticks = steps[~wraps] if len(np.unique(head)) > 8 and wraps.mean() < 0.1 else steps
    run = ticks.cumsum()
    is_clock = ticks.min() >= 0 and (
        head[0] > 6e8
        or (
            len(rising) > 3 and np.ptp(run - np.linspace(0, run[-1], len(run))) < 0.02 * run[-1] + 2 * np.median(rising)
        )
    )
    return COUNTING if is_clock else STATUS if not steps.any() and not np.nanmax(values) > np.nanmin(values) else None


def has_thousands_points(values: np.ndarray) -> bool:
    """Whether a column of whole numbers has 1.234 for 1234. Its fractions then lie far below its many whole values."""
    sizes = np.abs(values[:5000][np.isfinite(values[:5000])])
    whole, fractions = np.unique(sizes[sizes % 1 == 0]), sizes[sizes % 1 != 0]
    if len(whole) < _LEAST_ROWS or len(fractions) < 3 or sizes.max() >= 1000:
        return False
    return bool(fractions.min() > 1 and np.median(whole) > 30 * np.median(fractions))


def stray_rows(columns: Sequence[np.ndarray], sfreq: float | None = None) -> int:
    """How many of the first rows lie far outside all the rest, as a start time, a count or a row of zeros does."""
    if not columns or len(columns[0]) < _LEAST_ROWS:
        return 0
    suspects = [
        values for values in columns if _outlying(values[:_STRAY_ROWS], values[:1000])
    ]  # spares a pass over all
    found = max((_outlying(values[:_STRAY_ROWS], values) for values in suspects), default=0)
    if found == 1:  # below a start time, a rate need not lie so far out
        found += all(
            values[1] == sfreq or (values[1] % 1 == 0 and _outlying(values[1:2], values[1:], 1)) for values in columns
        )
    is_zeros = len(columns) > 1 and all(values[0] == 0 for values in columns)
    return found or int(is_zeros and any(_outlying(values[:1], values[:_LEAST_ROWS]) for values in columns))


def ends_astray(values: np.ndarray) -> bool:
    """Whether the last row lies far outside all the rest, as a total does."""
    last = values[-1:]
    return len(values) >= _LEAST_ROWS and all(
        _outlying(last, rest[::-1]) for rest in (values[-1000:][_STRAY_ROWS:], values[_STRAY_ROWS:])
    )


def _outlying(first: np.ndarray, values: np.ndarray, far: float = _FAR) -> int:
    for count in range(len(first), 0, -1):
        low, high = (float(extreme.reduce(values[count:])) for extreme in (np.fmin, np.fmax))
        reach = far * (high - low) or 1000 * abs(high) or np.inf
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


def held_for(columns: Sequence[np.ndarray]) -> int:
    """For how many rows a slower sensor repeats each of its samples, if it does so exactly. Else 1."""
    changes = []
    for values in columns:
        if np.count_nonzero(np.diff(np.flatnonzero(np.abs(np.diff(values[:1000])) > 0)) == 1):
            return 1  # spares a pass over all
        changes.append(np.flatnonzero(np.abs(np.diff(values)) > 0))
    rows = np.unique(np.concatenate(changes))
    is_unbroken = np.diff(np.searchsorted(np.flatnonzero(np.isnan(columns[0])), rows)) == 0
    stride = int(np.gcd.reduce(np.diff(rows)[is_unbroken])) if is_unbroken.sum() >= _LEAST_ROWS else 1
    return stride if len(rows) * stride > 0.3 * len(columns[0]) else 1

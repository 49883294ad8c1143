"""Periods of time, as `(n, 2)` starts and stops in seconds."""

from collections.abc import Sequence

import numpy as np

NONE: np.ndarray = np.empty((0, 2))


def runs(marked: np.ndarray, sfreq: float) -> np.ndarray:
    """The periods in which the samples are marked."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2) / sfreq


def within(times: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Which of `times` lie in any of the periods."""
    starts, stops = np.sort(periods, axis=0).T
    return np.searchsorted(starts, times, "right") > np.searchsorted(stops, times, "right")


def shared(groups: Sequence[np.ndarray]) -> np.ndarray:
    """The periods that every group covers."""
    edges = np.unique(np.concatenate(groups))
    pieces = np.stack([edges[:-1], edges[1:]], axis=1)
    return pieces[np.all([within(pieces.mean(axis=1), periods) for periods in groups], axis=0)]


def merged(periods: np.ndarray) -> np.ndarray:
    """Sorted periods that do not overlap, with those that touch joined into one."""
    if not len(periods):
        return NONE
    is_apart = periods[1:, 0] > periods[:-1, 1]
    return np.stack([periods[np.r_[True, is_apart], 0], periods[np.r_[is_apart, True], 1]], axis=1)

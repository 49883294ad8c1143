"""What the aligner sees beyond the classifier's frames: the intervals between beats, and narrow bands of EEG."""

from itertools import pairwise

import numpy as np

from physiofuse.features.body.averages import mean_at, of_events
from physiofuse.signals.filters import smooth
from physiofuse.signals.heart import MIN_SFREQ, beats_of, departures, held
from physiofuse.signals.periods import within
from physiofuse.signals.trial import Signal

KINDS = (*MIN_SFREQ, "hr")
_HZ, _SIGMA_S = 20, 0.25
_GAINS = np.array(
    [3, 6, 15]
)  # to sizes of about 1. Fitted ones would magnify the noise of a rhythm with no early beats


def narrow_bands(sfreq: float, window_s: float) -> dict[str, tuple[float, float]]:
    """The EEG bands, in Hz, that a window can show. More bands tell a moment better from its neighbours."""
    edges: list[float] = [1, 4, 6, 8, 10, 12, 15, 18, 22, 26, 30, 45]
    bands = [(low, high) for low, high in pairwise(edges) if min(high, sfreq / 2) - low >= 1 / window_s]
    return {f"{low}-{high}": (low, high) for low, high in bands or [(0, sfreq)]}


def beat_frames(signal: Signal, modality: str, times: np.ndarray) -> np.ndarray:
    """`(times, 1, 3)`: that departure and its size, both squashed, and the log of the rate. NaN where there is none."""
    if modality == "hr":
        intervals = 60 / signal.data[:1].clip(min=20)
        coarse = (intervals - smooth(intervals, signal.sfreq, 7)) / 0.05
        parts = np.tanh(coarse), np.tanh(coarse**2), np.log(60 / intervals)
        return np.stack([mean_at(values, signal.sfreq, times, _SIGMA_S) for values in parts]).T * _GAINS
    beats = beats_of(signal.data, signal.sfreq, modality)
    steady = beats.steady()[0]
    rate = np.log(60 / of_events(beats.middles[steady], beats.intervals[steady], times, 0.5))
    frames = np.concatenate([mean_at(held(beats, departures(beats)[:2], _HZ), _HZ, times, _SIGMA_S), rate]).T[:, None]
    return np.where((within(times, beats.poor) | np.isnan(rate[0]))[:, None, None], np.nan, frames * _GAINS)

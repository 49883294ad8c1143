"""What two sensors of one heart share: how each interval between beats departs from those around it."""

import numpy as np

from physiofuse.features.body.averages import mean_at, of_events
from physiofuse.signals.filters import smooth
from physiofuse.signals.heart import MIN_SFREQ, beats_of, departures
from physiofuse.signals.periods import within
from physiofuse.signals.trial import Signal

KINDS = (*MIN_SFREQ, "hr")
_HZ, _SIGMA_S = 20, 0.3


def beat_frames(signal: Signal, modality: str, times: np.ndarray) -> np.ndarray:
    """`(times, 1, 2)`: that departure, squashed, and the logarithm of the rate. NaN where there is no rate."""
    if modality == "hr":
        rate = np.log(signal.data[:1].clip(min=20))
        squashed = np.tanh((smooth(rate, signal.sfreq, 2) - rate) / 0.02)
        return np.stack([mean_at(values, signal.sfreq, times, _SIGMA_S) for values in (squashed, rate)]).T
    beats = beats_of(signal.data, signal.sfreq, modality)
    course = departures(beats, _HZ)[None]
    steady = beats.steady()[0]
    rate = np.log(60 / of_events(beats.middles[steady], beats.intervals[steady], times, 0.5))
    frames = np.stack([mean_at(course, _HZ, times, _SIGMA_S), rate]).T
    return np.where(within(times, beats.poor)[:, None, None], np.nan, frames)

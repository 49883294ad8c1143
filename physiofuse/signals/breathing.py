"""Breaths in a respiration signal."""

import numpy as np
from scipy import signal

from physiofuse.signals.filters import bandpass, smooth

_SHORTEST_BREATH_S = 1.0


def find_breaths(samples: np.ndarray, sfreq: float) -> np.ndarray:
    """The time of each breath's peak, in seconds."""
    wave = bandpass(samples, sfreq, 0.05, 1.0, order=2)
    reach = max(3, round(20 * sfreq))
    peaks, about = signal.find_peaks(wave, distance=max(1, round(_SHORTEST_BREATH_S * sfreq)), prominence=0, wlen=reach)
    # A sine's prominence is 2.8 times its root mean square. The heart's ripple and a pause's wobble are far less.
    size = np.sqrt(np.maximum(smooth(wave**2, sfreq, 5), 0))
    deep = about["prominences"] > np.maximum(0.6 * size[peaks], 1e-4 * size.max())
    peaks = peaks[deep]
    before, at, after = wave[peaks - 1], wave[peaks], wave[peaks + 1]
    between_samples = 0.5 * (before - after) / np.minimum(before - 2 * at + after, -1e-30)
    return (peaks + between_samples) / sfreq

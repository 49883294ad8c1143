"""Heart rate from an ECG or a pulse wave."""

import numpy as np
from scipy import ndimage, signal

from physiofuse.signals.filters import bandpass

MIN_SFREQ = {"ecg": 40.0, "bvp": 10.0}
_SHORTEST_BEAT_S, _LONGEST_BEAT_S = 0.28, 2.0


def find_beats(samples: np.ndarray, sfreq: float, kind: str) -> np.ndarray:
    """Times of the beats in one `ecg` or `bvp` channel, in seconds. The polarity does not matter."""
    if kind == "ecg":
        # The QRS complex is the steepest thing in the band (Pan and Tompkins, 1985).
        slope = np.gradient(bandpass(samples, sfreq, 5, 25, order=2))
        strength = np.sqrt(np.maximum(ndimage.gaussian_filter1d(slope**2, 0.03 * sfreq), 0))
    else:
        # A pulse rises faster than it falls, which also tells which way up it is.
        slope = np.gradient(bandpass(samples, sfreq, 0.5, 4.5, order=2))
        strength = slope if np.mean(slope**3) >= 0 else -slope
    peaks, _ = signal.find_peaks(strength, distance=max(1, round(_SHORTEST_BEAT_S * sfreq)))
    if not len(peaks):
        return np.empty(0)
    tallest = ndimage.maximum_filter1d(strength, max(1, round(_LONGEST_BEAT_S * sfreq)))[peaks]
    peaks = peaks[strength[peaks] > 0.5 * ndimage.median_filter(tallest, 15, mode="reflect")]
    before, at, after = strength[peaks - 1], strength[peaks], strength[peaks + 1]
    between_samples = 0.5 * (before - after) / np.minimum(before - 2 * at + after, -1e-30)
    return (peaks + between_samples) / sfreq


def heart_rate(data: np.ndarray, sfreq: float, kind: str, out_sfreq: float) -> np.ndarray:
    """Beats per minute at `out_sfreq`, from the channel with the steadiest beats. All NaN if none has any.

    An interval more than 30% from those around it is a missed or extra beat, and is bridged.
    """
    times = np.arange(np.ceil(data.shape[1] / sfreq * out_sfreq - 1e-6)) / out_sfreq
    best, rate = 0.0, np.full(len(times), np.nan)
    for samples in data:
        beats = find_beats(samples, sfreq, kind) if len(samples) > sfreq else np.empty(0)
        intervals = np.diff(beats)
        if not len(intervals):
            continue
        deviation = np.abs(intervals / ndimage.median_filter(intervals, 9, mode="reflect") - 1)
        good = (deviation < 0.3) & (intervals < _LONGEST_BEAT_S)
        steadiness = np.sum(intervals[good] * (1 - deviation[good]))
        if steadiness > best:
            middles = beats[:-1] + intervals / 2
            best, rate = steadiness, np.interp(times, middles[good], 60 / intervals[good])
    return rate

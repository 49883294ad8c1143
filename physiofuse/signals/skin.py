"""Skin conductance: its tonic level, and the responses (SCRs) on top of that."""

import numpy as np

from physiofuse.signals.filters import bandpass, resample
from physiofuse.signals.trial import Signal

SKIN_HZ = 4
_US_PER_OHM = -1e-4  # for a change in resistance, at a usual 100 kilohms
_LONGEST_RISE_S, _LEAST_SLOPE = 5.0, 0.02


def skin_courses(signal: Signal) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The conductance at `SKIN_HZ`: as recorded, below 1 Hz, and below 0.05 Hz, which is the tonic level."""
    data = resample(signal.data.astype(np.float64), signal.sfreq, SKIN_HZ)
    data = data * _US_PER_OHM if signal.unit == "ohm" else data
    return data, bandpass(data, SKIN_HZ, None, 1, order=2), bandpass(data, SKIN_HZ, None, 0.05, order=2)


def find_responses(clean: np.ndarray, least_us: float) -> tuple[np.ndarray, np.ndarray]:
    """The time of each response's peak in one channel at `SKIN_HZ`, and its amplitude from trough to peak.

    A rise counts from the trough just before it, so responses that pile up are each found. Only its last
    `_LONGEST_RISE_S` count, and it must somewhere be as steep as `_LEAST_SLOPE` uS a second, which a drift is not.
    """
    steps = np.diff(clean)
    troughs, peaks = np.flatnonzero(np.diff(steps > 0, prepend=False, append=False)).reshape(-1, 2).T
    if not len(peaks):
        return np.empty(0), np.empty(0)
    steepest = np.maximum.reduceat(steps, troughs) * SKIN_HZ
    amplitudes = clean[peaks] - clean[np.maximum(troughs, peaks - round(_LONGEST_RISE_S * SKIN_HZ))]
    is_response = (amplitudes >= least_us) & (steepest >= min(_LEAST_SLOPE, least_us)) & (peaks < len(steps))
    return peaks[is_response] / SKIN_HZ, amplitudes[is_response]

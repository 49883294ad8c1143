"""Skin conductance: its tonic level below 0.05 Hz, and the phasic responses on top of it."""

import warnings

import numpy as np
from scipy.signal import find_peaks

from physiofuse.features.body.averages import at, log_size_at, mean_at, slope
from physiofuse.signals.filters import bandpass, resample
from physiofuse.signals.trial import Signal

_HZ = 4
_LOW_US = 0.05  # below this a conductance counts linearly, so that one near zero, or signed, stays finite
_US_PER_OHM = -1e-4  # for a change in resistance, at a usual 100 kilohms


def conductance(signal: Signal, times: np.ndarray) -> dict[str, np.ndarray]:
    """Sizes have heavy tails, hence the logarithms, and asinh for those with a sign."""
    data = resample(signal.data.astype(np.float64), signal.sfreq, _HZ) * (_US_PER_OHM if signal.unit == "ohm" else 1)
    clean, tonic = bandpass(data, _HZ, None, 1, order=2), bandpass(data, _HZ, None, 0.05, order=2)
    change, level = slope(clean, _HZ), np.abs(tonic) + _LOW_US
    phasic = log_size_at(clean - tonic, _HZ, times, 1.5, 1e-3)
    return {
        "log_scl@1": np.arcsinh(at(tonic, _HZ, times) / _LOW_US),
        "relative_scl_slope@1": np.arcsinh(at(slope(tonic, _HZ) / level, _HZ, times) / 1e-3),
        "slope@1": np.arcsinh(mean_at(change, _HZ, times, 0.5) / 5e-3),
        "log_phasic_size@1": phasic,
        "log_relative_phasic_size@1": phasic - np.log(at(level, _HZ, times)),
        "log_rise@1": np.log(mean_at(change.clip(min=0), _HZ, times, 1) + 3e-4),
        "log_fall@1": np.log(mean_at((-change).clip(min=0), _HZ, times, 1) + 3e-4),
        "log_noise@1": log_size_at(data - clean, _HZ, times, 1.5, 3e-4),
        "root_scr_rate@1": _responses(clean, times, 0.01),
        "root_large_scr_rate@1": _responses(clean, times, 0.05),
    }


def _responses(clean: np.ndarray, times: np.ndarray, least_us: float) -> np.ndarray:
    marks = np.zeros_like(clean)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # about peaks with no prominence
        for row, out in zip(clean, marks, strict=True):
            out[find_peaks(row, prominence=least_us, wlen=15 * _HZ + 1, distance=_HZ)[0]] = _HZ
    return np.sqrt(mean_at(marks, _HZ, times, 3).clip(min=0))

"""Skin conductance: its tonic level below 0.05 Hz, and the phasic responses on top of it."""

import warnings

import numpy as np
from scipy.signal import find_peaks

from physiofuse.features.body.averages import at, log_size_at, mean_at, slope
from physiofuse.signals.skin import SKIN_HZ, find_responses, skin_courses
from physiofuse.signals.trial import Signal

_LOW_US = 0.05  # below this a conductance counts linearly, so that one near zero, or signed, stays finite


def conductance(signal: Signal, times: np.ndarray) -> dict[str, np.ndarray]:
    """Sizes have heavy tails, hence the logarithms, and asinh for those with a sign."""
    data, clean, tonic = skin_courses(signal)
    change, level = slope(clean, SKIN_HZ), np.abs(tonic) + _LOW_US
    phasic = log_size_at(clean - tonic, SKIN_HZ, times, 1.5, 1e-3)
    return {
        "log_scl@1": np.arcsinh(at(tonic, SKIN_HZ, times) / _LOW_US),
        "relative_scl_slope@1": np.arcsinh(at(slope(tonic, SKIN_HZ) / level, SKIN_HZ, times) / 1e-3),
        "slope@1": np.arcsinh(mean_at(change, SKIN_HZ, times, 0.5) / 5e-3),
        "log_phasic_size@1": phasic,
        "log_relative_phasic_size@1": phasic - np.log(at(level, SKIN_HZ, times)),
        "log_rise@1": np.log(mean_at(change.clip(min=0), SKIN_HZ, times, 1) + 3e-4),
        "log_fall@1": np.log(mean_at((-change).clip(min=0), SKIN_HZ, times, 1) + 3e-4),
        "log_noise@1": log_size_at(data - clean, SKIN_HZ, times, 1.5, 3e-4),
        "root_scr_rate@1": _responses(clean, times, 0.01),
        "root_large_scr_rate@1": _responses(clean, times, 0.05),
        "root_scr_rate@2": _from_trough_to_peak(clean, times, 0.01),
        "root_large_scr_rate@2": _from_trough_to_peak(clean, times, 0.05),
    }


def _responses(clean: np.ndarray, times: np.ndarray, least_us: float) -> np.ndarray:
    """By prominence, which misses about half of the responses that pile up."""
    marks = np.zeros_like(clean)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # about peaks with no prominence
        for row, out in zip(clean, marks, strict=True):
            out[find_peaks(row, prominence=least_us, wlen=15 * SKIN_HZ + 1, distance=SKIN_HZ)[0]] = SKIN_HZ
    return np.sqrt(mean_at(marks, SKIN_HZ, times, 3).clip(min=0))


def _from_trough_to_peak(clean: np.ndarray, times: np.ndarray, least_us: float) -> np.ndarray:
    marks = np.zeros_like(clean)
    for row, out in zip(clean, marks, strict=True):
        out[(find_responses(row, least_us)[0] * SKIN_HZ).round().astype(int)] = SKIN_HZ
    return np.sqrt(mean_at(marks, SKIN_HZ, times, 3).clip(min=0))

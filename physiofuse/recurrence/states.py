"""One state vector per second, from the samples up to that second's end and none after."""

import numpy as np
from scipy.signal import periodogram

from physiofuse.signals import heart
from physiofuse.signals.channels import ELECTRICAL

CONTEXT_S = 20
_BANDS = ((4, 8), (8, 13), (13, 20), (20, 30), (30, 45))
_SPECTRA_S, _BEATS_S = 3, 5


def state(modality: str, recent: np.ndarray, sfreq: float) -> np.ndarray:
    """The state after `recent`, which is up to `CONTEXT_S` seconds of `(channels, samples)`. NaN where unknown.

    Electrical signals give log band powers, and ECG and pulse the heart rate. Slow signals drift, so they
    give their departure from the recent mean, and their log variance.
    """
    second = recent[:, -max(1, round(sfreq)) :].astype(np.float64)
    if modality in heart.MIN_SFREQ and sfreq >= heart.MIN_SFREQ[modality]:
        return np.array([_beats_per_minute(recent[:, -round(_BEATS_S * sfreq) :], sfreq, modality)])
    if modality == "hr":
        return second.mean(axis=1)
    if modality in ELECTRICAL and sfreq >= 20:
        width = second.shape[1]
        seconds = recent[:, -min(_SPECTRA_S, recent.shape[1] // width) * width :].reshape(len(recent), -1, width)
        whole = np.isfinite(seconds).all(axis=2, keepdims=True)
        hz, power = periodogram(np.where(whole, seconds, 0).astype(np.float64), sfreq, "hann")
        powers = np.stack([power[..., (hz >= low) & (hz < high)].sum(axis=2) for low, high in _BANDS if low < hz[-1]])
        return np.log(np.where(powers > 0, powers, np.nan)).mean(axis=2).ravel()
    variance = recent[:, -max(2, round(4 * sfreq)) :].var(axis=1, dtype=np.float64)
    departure = second.mean(axis=1) - recent.mean(axis=1, dtype=np.float64)
    return np.concatenate([departure, np.log(np.where(variance > 0, variance, np.nan))])


def _beats_per_minute(recent: np.ndarray, sfreq: float, kind: str) -> float:
    if recent.shape[1] < 3 * sfreq:
        return np.nan
    intervals = [
        np.diff(heart.find_beats(row, sfreq, kind)) for row in recent if np.isfinite(row).all() and np.ptp(row)
    ]
    pooled = np.concatenate([[], *intervals])
    return float(60 / np.median(pooled)) if len(pooled) else np.nan

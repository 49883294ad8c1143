"""Zero-phase filters and resampling along the last axis."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy import ndimage, signal


@lru_cache(maxsize=256)
def _butterworth(sfreq: float, low: float | None, high: float | None, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The filter's sections, and their state after a constant input of 1."""
    if low and high:
        sos = signal.butter(order, (low, high), "bandpass", fs=sfreq, output="sos")
    else:
        sos = signal.butter(order, low or high, "highpass" if low else "lowpass", fs=sfreq, output="sos")
    return sos, signal.sosfilt_zi(sos)


def bandpass(data: np.ndarray, sfreq: float, low: float | None, high: float | None, *, order: int = 4) -> np.ndarray:
    """A Butterworth filter run both ways. An edge that is None, zero or beyond Nyquist is left open.

    It equals `scipy.signal.sosfiltfilt`, which spends most of a short signal's time on finding the initial state.
    """
    high = high if high and high < 0.49 * sfreq else None
    if not low and not high:
        return data
    pad = min(data.shape[-1] - 1, round(3 * sfreq / (low or high or 1)))
    before, after = data[..., pad:0:-1], data[..., -2 : -pad - 2 : -1]
    if not low:  # before a high-pass, this odd extension would turn the edge sample's noise into a step that rings
        before, after = 2 * data[..., :1] - before, 2 * data[..., -1:] - after
    values = np.concatenate([before, data, after], axis=-1)
    sos, state = _butterworth(sfreq, low, high, order)
    state = state.reshape(len(sos), *[1] * (data.ndim - 1), 2)
    for _ in ("forwards", "backwards"):
        values = signal.sosfilt(sos, values, zi=state * values[..., :1])[0][..., ::-1]
    return values[..., pad : pad + data.shape[-1]]


def smooth(data: np.ndarray, sfreq: float, sigma_s: float) -> np.ndarray:
    """A near-Gaussian average, from two boxes, at a cost that does not grow with its width. The ends are mirrored."""
    width = 2 * round(math.sqrt(6 * (sigma_s * sfreq) ** 2 + 1) / 2 - 0.5) + 1
    return ndimage.uniform_filter1d(ndimage.uniform_filter1d(data, width, output=np.float64), width)


def notch(data: np.ndarray, sfreq: float, mains_hz: float) -> np.ndarray:
    """Remove the mains frequency and its harmonics."""
    harmonics = np.arange(mains_hz, 0.49 * sfreq, mains_hz)
    if not len(harmonics):
        return data
    sos = np.concatenate([signal.tf2sos(*signal.iirnotch(hz, hz / 2, fs=sfreq)) for hz in harmonics])
    return signal.sosfiltfilt(sos, data, padlen=min(data.shape[-1] - 1, round(sfreq)))


def resample(data: np.ndarray, sfreq: float, new_sfreq: float) -> np.ndarray:
    """Change the rate, with an anti-alias filter. Sample 0 stays at time 0."""
    length = math.ceil(data.shape[-1] * new_sfreq / sfreq - 1e-6)
    if abs(new_sfreq / sfreq - 1) < 1e-9:
        return data
    ratio = Fraction(new_sfreq / sfreq).limit_denominator(max(1000, int(sfreq / new_sfreq) + 1))
    # The filter's ripple is tiny, but not beside an electrode offset a thousand times the signal.
    level = data.mean(axis=-1, keepdims=True, dtype=np.float64)
    padding = "reflect" if data.shape[-1] > 1 else "edge"
    out = signal.resample_poly(data - level, ratio.numerator, ratio.denominator, axis=-1, padtype=padding)
    reached = sfreq * ratio.numerator / ratio.denominator
    if abs(reached / new_sfreq - 1) * length > 0.05 or out.shape[-1] < length:
        out = interpolate(out, np.arange(length) * reached / new_sfreq)
    return out[..., :length] + level


def interpolate(data: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Values at fractional sample positions, by cubic splines, holding the ends."""
    from scipy.interpolate import make_interp_spline

    count = data.shape[-1]
    spline = make_interp_spline(np.arange(count), data, k=min(3, count - 1), axis=-1)
    return spline(np.clip(positions, 0, count - 1))

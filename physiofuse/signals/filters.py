"""Zero-phase filters and resampling along the last axis."""

import math
from fractions import Fraction
from functools import cache

import numpy as np
from scipy import ndimage, signal


@cache
def _butterworth(sfreq: float, low: float | None, high: float | None, order: int) -> np.ndarray:
    if low and high:
        return signal.butter(order, (low, high), "bandpass", fs=sfreq, output="sos")
    return signal.butter(order, low or high, "highpass" if low else "lowpass", fs=sfreq, output="sos")


def bandpass(data: np.ndarray, sfreq: float, low: float | None, high: float | None, *, order: int = 4) -> np.ndarray:
    """A Butterworth filter run both ways. An edge that is None, zero or beyond Nyquist is left open."""
    high = high if high and high < 0.49 * sfreq else None
    if not low and not high:
        return data
    pad = min(data.shape[-1] - 1, round(3 * sfreq / (low or high or 1)))
    # An odd extension would turn the noise in the edge sample into a step, which a high-pass rings on.
    sos = _butterworth(sfreq, low, high, order)
    return signal.sosfiltfilt(sos, data, padlen=pad, padtype="even" if low else "odd")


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

"""Slow signals whose level and slope say most of what they can."""

import numpy as np

from physiofuse.features.body.averages import at, log_size_at, mean_at, slope
from physiofuse.signals.filters import smooth
from physiofuse.signals.trial import Signal


def rate(signal: Signal, times: np.ndarray) -> dict[str, np.ndarray]:
    """Level, slope and variability of log heart rate at `times`, each `(channels, times)`."""
    return _course(np.log(signal.data.clip(min=20)), signal.sfreq, times, 2, 3e-3)


def temperature(signal: Signal, times: np.ndarray) -> dict[str, np.ndarray]:
    """Level and slope of skin temperature. Quick variation comes from the sensor, so it is left out."""
    course = _course(signal.data, signal.sfreq, times, 4, 2e-3)
    return {name: course[name] for name in ("level@1", "slope@1")}


def saturation(signal: Signal, times: np.ndarray) -> dict[str, np.ndarray]:
    """Level, slope and variation of the blood's oxygen saturation at `times`, each `(channels, times)`."""
    return _course(signal.data, signal.sfreq, times, 3, 0.03)


def general(signal: Signal, times: np.ndarray) -> dict[str, np.ndarray]:
    """For a signal whose unit and pace we do not know."""
    data, sfreq = signal.data.astype(np.float64), signal.sfreq
    middle, trend = smooth(data, sfreq, 0.3), smooth(data, sfreq, 2)
    return {
        "level@1": mean_at(data, sfreq, times, 0.5),
        "slope@1": at(slope(trend, sfreq), sfreq, times),
        "log_slow_variation@1": log_size_at(middle - trend, sfreq, times, 1.5, 1e-10),
        "log_quick_variation@1": log_size_at(data - middle, sfreq, times, 0.5, 1e-10),
    }


def _course(data: np.ndarray, sfreq: float, times: np.ndarray, sigma_s: float, small: float) -> dict[str, np.ndarray]:
    """Changes count linearly up to `small` a second, and by their logarithm beyond."""
    trend = smooth(data, sfreq, sigma_s)
    return {
        "level@1": mean_at(data, sfreq, times, 0.5),
        "slope@1": np.arcsinh(at(slope(trend, sfreq), sfreq, times) / small),
        "log_variation@1": log_size_at(data - trend, sfreq, times, sigma_s, small),
    }

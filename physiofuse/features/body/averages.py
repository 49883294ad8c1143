"""Local averages, read at given times."""

import numpy as np

from physiofuse.signals.filters import smooth

_GRID_HZ = 4


def at(values: np.ndarray, sfreq: float, times: np.ndarray) -> np.ndarray:
    """`(channels, samples) -> (channels, times)`."""
    return np.stack([np.interp(times * sfreq, np.arange(len(row)), row) for row in values])


def mean_at(values: np.ndarray, sfreq: float, times: np.ndarray, sigma_s: float) -> np.ndarray:
    """The Gaussian average of `(channels, samples)` over `sigma_s` seconds, read at `times`."""
    return at(smooth(values, sfreq, sigma_s), sfreq, times)


def log_size_at(values: np.ndarray, sfreq: float, times: np.ndarray, sigma_s: float, floor: float) -> np.ndarray:
    """The logarithm of the root mean square, which is at least `floor`."""
    return 0.5 * np.log(mean_at(values**2, sfreq, times, sigma_s).clip(min=0) + floor**2)


def slope(values: np.ndarray, sfreq: float) -> np.ndarray:
    """The change per second."""
    return np.gradient(values, axis=-1) * sfreq if values.shape[-1] > 1 else np.zeros_like(values)


def of_events(events: np.ndarray, values: np.ndarray, times: np.ndarray, sigma_s: float) -> np.ndarray:
    """The mean of what was measured at nearby `events`, as `(1, times)`. It is bridged where there are none."""
    if not len(events):
        return np.full((1, len(times)), np.nan)
    cells = np.round(events * _GRID_HZ).astype(int).clip(min=0)
    counts, sums = (smooth(np.bincount(cells, weights).astype(float), _GRID_HZ, sigma_s) for weights in (None, values))
    near = np.flatnonzero(counts > 1e-3)
    return np.interp(times * _GRID_HZ, near, sums[near] / counts[near])[None]

"""Signals of movement: muscles, eyes, and an accelerometer."""

import numpy as np

from physiofuse.features.body.averages import log_size_at, mean_at, slope
from physiofuse.signals.filters import bandpass, smooth
from physiofuse.signals.trial import Signal

_FLOOR = 1e-10


def envelope(signal: Signal, times: np.ndarray) -> dict[str, np.ndarray]:
    """An EMG below 50 Hz is taken to be an envelope already."""
    sfreq, data = signal.sfreq, signal.data.astype(np.float64)
    wave = bandpass(data, sfreq, 10, None) if sfreq >= 50 else data
    size, rectified = log_size_at(wave, sfreq, times, 0.4, _FLOOR), smooth(np.abs(wave), sfreq, 0.05)
    return {
        "log_envelope@1": size,
        "log_burstiness@1": log_size_at(rectified, sfreq, times, 0.4, _FLOOR) - size,
        "log_mean_frequency@1": log_size_at(slope(wave, 1), sfreq, times, 0.4, _FLOOR) - size,
        "log_slow_size@1": log_size_at(smooth(data, sfreq, 0.02) - smooth(data, sfreq, 0.2), sfreq, times, 0.4, _FLOOR),
    }


def eyes(signal: Signal, times: np.ndarray) -> dict[str, np.ndarray]:
    """The log sizes of gaze, blinks and saccades in an EOG at `times`, each `(channels, times)`."""
    sfreq, data = signal.sfreq, signal.data.astype(np.float64)
    sigmas = {"gaze": (0.15, 1.0), "blink": (0.03, 0.15), "saccade": (0.0, 0.03)}
    return {
        f"log_{name}_size@1": log_size_at(
            smooth(data, sfreq, fine) - smooth(data, sfreq, wide), sfreq, times, 0.5, _FLOOR
        )
        for name, (fine, wide) in sigmas.items()
    }


def movement(signal: Signal, times: np.ndarray) -> dict[str, np.ndarray]:
    """Posture and movement on each axis, and two sizes of all axes together, which no turn of the sensor changes."""
    sfreq, data = signal.sfreq, signal.data.astype(np.float64)
    fine, middle, slow = (smooth(data, sfreq, sigma_s) for sigma_s in (0.06, 0.25, 2))
    gravity = 1.0 if signal.unit == "g" else np.linalg.norm(slow, axis=0) + 1e-9
    sizes = {
        "log_slow_size@1": np.linalg.norm(middle - slow, axis=0, keepdims=True) / gravity,
        "log_quick_size@1": np.linalg.norm(fine - middle, axis=0, keepdims=True) / gravity,
    }
    return {
        "posture@1": mean_at(data, sfreq, times, 0.5),
        "log_slow_movement@1": log_size_at(middle - slow, sfreq, times, 1, 1e-3),
        "log_quick_movement@1": log_size_at(data - middle, sfreq, times, 0.5, 1e-3),
        # The floor of 0.01 g hides how the noise and the resolution of devices differ.
        **{name: log_size_at(size, sfreq, times, 1, 0.01) for name, size in sizes.items()},
    }

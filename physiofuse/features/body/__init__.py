"""Physio2Video frames that say what a peripheral signal means: a few named measures, timed at the frame's centre.

A measure looks a few seconds around its frame, and never at the trial as a whole: it would then tell how long the
trial is and where in it the frame lies, which a new recording does not.
"""

import numpy as np

from physiofuse.features.body import breathing, heart, levels, muscle, skin
from physiofuse.features.frames import frame_count
from physiofuse.signals.trial import Signal

_MEASURES = {
    "ecg": heart.ecg,
    "bvp": heart.pulse,
    "hr": levels.rate,
    "eda": skin.conductance,
    "resp": breathing.breaths,
    "emg": muscle.envelope,
    "eog": muscle.eyes,
    "acc": muscle.movement,
    "temp": levels.temperature,
    "spo2": levels.saturation,
}


def measures(signal: Signal, modality: str, times: np.ndarray) -> dict[str, np.ndarray]:
    """Each measure at `times`, as `(channels, times)`. They are NaN where the signal is too poor to give them."""
    return _MEASURES.get(modality, levels.general)(signal, times)


def body_frames(signal: Signal, modality: str, duration: float, window_s: float, hop_s: float) -> np.ndarray:
    """`(frames, channels, measures)`. An ECG or a pulse gives one channel, that with the clearest beats."""
    centres = np.arange(frame_count(duration, window_s, hop_s)) * hop_s + window_s / 2
    return np.stack(list(measures(signal, modality, centres).values())).T

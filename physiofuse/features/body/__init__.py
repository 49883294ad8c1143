"""Physio2Video frames that say what a peripheral signal means: a few named measures, timed at the frame's centre.

A measure looks a few seconds around its frame, and never at the trial as a whole: it would then tell how long the
trial is and where in it the frame lies, which a new recording does not.

Each measure is called NAME@VERSION, and a model asks for its measures by those names. To add a measure, or to correct
one, return it under a new name or version, and list that in `conf/measures.yaml`. Never change a released version.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from physiofuse.features.body import breathing, heart, levels, muscle, skin
from physiofuse.signals.trial import Signal
from physiofuse.support.errors import PhysiofuseError, suggestion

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


def body_frames(signal: Signal, modality: str, times: np.ndarray, chosen: Mapping[str, Sequence[str]]) -> np.ndarray:
    """The measures that `chosen` lists for the modality, or else under `other`, as `(times, channels, measures)`.

    An ECG or a pulse gives one channel: the channel with the clearest beats.
    """
    key = modality if modality in chosen else "other"
    found = measures(signal, modality, times)
    for name in chosen.get(key, ()):
        if name not in found:
            raise PhysiofuseError(
                f"method.measures.{key} lists {name}, which this release has no way to measure in {modality}. "
                f"{suggestion(name, found)}"
            )
    if not chosen.get(key):
        raise PhysiofuseError(f"method.measures lists nothing for {modality}. Leave it out of data.modalities.")
    return np.stack(np.broadcast_arrays(*(found[name] for name in chosen[key]))).T

"""The two kinds of frame that `method.frames` chooses between. Either feeds any network."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from physiofuse.features.body import timing
from physiofuse.features.topomap import mappable
from physiofuse.features.video import eeg_frames, peripheral_frames
from physiofuse.methods.aligned_fusion.sequences import TIMING
from physiofuse.signals.filters import smooth
from physiofuse.signals.trial import Trial

if TYPE_CHECKING:
    from physiofuse.methods.aligned_fusion.method import AlignedFusion


@dataclass(frozen=True)
class FrameKind:
    """One value of `method.frames`. `features` computes a trial's frames by name."""

    features: Callable[["AlignedFusion", Trial], dict[str, np.ndarray]]
    are_spectra: bool = False
    timed_by_beats: tuple[str, ...] = ()
    """The modalities that the aligner sees as the intervals between beats, which are not scaled."""
    electrodes_as_given: bool = False
    """Whether a topomap joins the electrodes in the order of the channels, and not in that of their positions."""


def _spectrum(method: "AlignedFusion", trial: Trial, modality: str) -> np.ndarray:
    signal = trial.signals[modality]
    if modality == "eeg" and mappable(signal.channels, method.montage):
        return method.measured(trial, modality)
    return peripheral_frames(method.windows(trial, modality), signal.sfreq, with_level=modality in method.with_level)


def _spectra(method: "AlignedFusion", trial: Trial) -> dict[str, np.ndarray]:
    """The paper's frames, which the aligner sees too."""
    return {modality: _spectrum(method, trial, modality) for modality in trial.signals}


def _measures(method: "AlignedFusion", trial: Trial) -> dict[str, np.ndarray]:
    """Named measures. They are too smooth to align by, so the aligner gets frames of its own."""
    features = {modality: method.measured(trial, modality) for modality in trial.signals}
    if method.fusion != "aligned" or len(features) < 2:
        return features
    for modality, signal in trial.signals.items():
        if modality in timing.KINDS:
            features[modality + TIMING] = timing.beat_frames(signal, modality, method.frame_times(trial))
        elif modality == "eeg":
            bands = timing.narrow_bands(signal.sfreq, method.window_s)
            powers = eeg_frames(trial, method.window_s, method.hop_s, bands, method.montage)
            features["eeg" + TIMING] = _without_drift(method, powers)
        else:
            features[modality + TIMING] = _without_drift(method, _spectrum(method, trial, modality))
    return features


def _without_drift(method: "AlignedFusion", frames: np.ndarray) -> np.ndarray:
    """`frames` less their local mean. Slow changes correlate at every lag, and so hide the right one."""
    if method.drift_s is None:
        return frames
    return frames - smooth(frames.T, 1 / method.hop_s, method.drift_s).T


FRAME_KINDS = {
    "body": FrameKind(_measures, timed_by_beats=timing.KINDS),
    "spectra": FrameKind(_spectra, are_spectra=True, electrodes_as_given=True),
}

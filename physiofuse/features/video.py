"""Physio2Video (Liu et al., section III): every modality as a sequence of frames.

EEG is stored as band powers and drawn as images by `nn.encoders.Video`, on the device, which keeps the cache small.
"""

from collections.abc import Mapping

import numpy as np

from physiofuse.features.frames import band_powers, cut, frame_count, spectrogram
from physiofuse.features.topomap import mappable
from physiofuse.signals.trial import Trial

_FRAMES_AT_ONCE = 512  # overlapping windows of a whole recording would take several times its memory


def peripheral_frames(windows: np.ndarray, sfreq: float, *, with_level: bool) -> np.ndarray:
    """A spectrogram `(frames, channels, bins)`. `with_level` adds each channel's mean as a further channel.

    A frame says nothing of when within its window things happened. If it did, an encoder could absorb a lag.
    """
    spectra = spectrogram(windows, sfreq)
    if not with_level:
        return spectra
    return np.concatenate([spectra, np.broadcast_to(windows.mean(axis=2, keepdims=True), spectra.shape)], axis=1)


def eeg_frames(
    trial: Trial, window_s: float, hop_s: float, bands: Mapping[str, tuple[float, float]], montage: str | None
) -> np.ndarray:
    """Log band powers `(frames, bands, channels)`, at the electrodes of the EEG's topomap if it has one."""
    signal = trial.signals["eeg"]
    count = frame_count(trial.duration, window_s, hop_s)
    parts = []
    for first in range(0, count, _FRAMES_AT_ONCE):
        windows = cut(signal.data, signal.sfreq, min(count, first + _FRAMES_AT_ONCE), window_s, hop_s, first)
        parts.append(band_powers(windows, signal.sfreq, bands))
    return np.concatenate(parts)[..., mappable(signal.channels, montage) or slice(None)]

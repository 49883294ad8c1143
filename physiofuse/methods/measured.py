"""What the methods share whose frames hold named measures of the body."""

from typing import ClassVar

import numpy as np

from physiofuse.features.body import body_frames
from physiofuse.features.frames import Bands, frame_count
from physiofuse.features.video import eeg_frames
from physiofuse.methods.base import Method
from physiofuse.signals.trial import Trial


class MeasuredMethod(Method):
    """`conf/measures.yaml` explains the settings."""

    feature_settings: ClassVar[frozenset[str]] = frozenset({"bands", "montage", "measures"})
    smoothing_s: ClassVar[float] = 5.0

    bands: Bands
    montage: str | None
    measures: dict[str, tuple[str, ...]]

    @property
    def takes_masks(self) -> bool:
        return True

    def frame_times(self, trial: Trial) -> np.ndarray:
        """The centre of each frame, in seconds."""
        return np.arange(frame_count(trial.duration, self.window_s, self.hop_s)) * self.hop_s + self.window_s / 2

    def measured(self, trial: Trial, modality: str) -> np.ndarray:
        """One modality's frames: `(frames, bands, channels)` for EEG, and else `(frames, channels, measures)`."""
        if modality == "eeg":
            return eeg_frames(trial, self.window_s, self.hop_s, self.bands, self.montage)
        return body_frames(trial.signals[modality], modality, self.frame_times(trial), self.measures)

    def features(self, trial: Trial) -> dict[str, np.ndarray]:
        return {modality: self.measured(trial, modality) for modality in trial.signals}

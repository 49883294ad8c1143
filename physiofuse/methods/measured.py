"""What the methods share whose frames hold named measures of the body."""

from typing import Any, ClassVar

import numpy as np

from physiofuse.features.body import body_frames
from physiofuse.features.body.own import OwnMeasure
from physiofuse.features.frames import Bands, frame_count
from physiofuse.features.topomap import mappable
from physiofuse.features.video import eeg_frames
from physiofuse.methods.base import Method
from physiofuse.preprocessing.layout import Layout
from physiofuse.signals.channels import Modality
from physiofuse.signals.trial import Trial


class MeasuredMethod(Method):
    """`conf/measures.yaml` explains the settings."""

    feature_settings: ClassVar[frozenset[str]] = frozenset({"bands", "montage", "measures", "own_measures"})
    smoothing_s: ClassVar[float] = 5.0
    takes_masks: ClassVar[bool] = True

    bands: Bands
    montage: str | None
    measures: dict[str, tuple[str, ...]]
    own_measures: dict[Modality, dict[str, OwnMeasure]]

    def own_functions(self) -> list[Any]:
        """The functions of `own_measures`, whose code the cache must watch."""
        return [measure.function for named in self.own_measures.values() for measure in named.values()]

    def check(self, layout: Layout) -> list[str]:
        unused = [modality for modality in self.own_measures if modality not in layout]
        return [f"method.own_measures.{modality} has no effect, as that modality is not in use." for modality in unused]

    def measure_names(self, modality: str) -> list[str]:
        """The names of a frame's bands or measures in order, without their versions."""
        built_in = self.bands if modality == "eeg" else self.measures.get(modality, self.measures.get("other", ()))
        return [*(name.partition("@")[0] for name in built_in), *self.own_measures.get(modality, ())]

    def frame_times(self, trial: Trial) -> np.ndarray:
        """The centre of each frame, in seconds."""
        return np.arange(frame_count(trial.duration, self.window_s, self.hop_s)) * self.hop_s + self.window_s / 2

    def measured(self, trial: Trial, modality: str) -> np.ndarray:
        """One modality's frames: `(frames, bands, channels)` for EEG, and else `(frames, channels, measures)`.

        A user's own measures come after the bands or the built-in measures.
        """
        signal, times = trial.signals[modality], self.frame_times(trial)
        own = [measure.measure(signal, times) for measure in self.own_measures.get(modality, {}).values()]
        if modality == "eeg":
            rows = mappable(signal.channels, self.montage) or slice(None)
            powers = eeg_frames(trial, self.window_s, self.hop_s, self.bands, self.montage)
            return np.concatenate([powers, *(values[rows].T[:, None] for values in own)], axis=1)
        frames = body_frames(signal, modality, times, self.measures)
        if frames.shape[1] < len(signal.channels):  # all leads of an ECG or a pulse give one channel
            own = [values.mean(axis=0, keepdims=True) for values in own]
        return np.concatenate([frames, *(values.T[..., None] for values in own)], axis=2)

    def features(self, trial: Trial) -> dict[str, np.ndarray]:
        return {modality: self.measured(trial, modality) for modality in trial.signals}

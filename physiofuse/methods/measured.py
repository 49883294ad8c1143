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
from physiofuse.signals.heart import MIN_SFREQ
from physiofuse.signals.trial import Trial
from physiofuse.support.settings import Settings


class Measures(Settings):
    """What a frame holds. `conf/measures.yaml` explains the settings."""

    bands: Bands
    montage: str | None
    measures: dict[str, tuple[str, ...]]
    own_measures: dict[Modality, dict[str, OwnMeasure]]


class MeasuredMethod(Method):
    """A method on named frames. It derives from `Measures` too, or else overrides `chosen`."""

    feature_settings: ClassVar[frozenset[str]] = frozenset(Measures.model_fields)
    smoothing_s: ClassVar[float] = 5.0
    takes_masks: ClassVar[bool] = True

    @property
    def chosen(self) -> Measures:
        """The settings that say what a frame holds."""
        assert isinstance(self, Measures)
        return self

    def own_functions(self) -> list[Any]:
        """The functions of `own_measures`, whose code the cache must watch."""
        return [measure.function for named in self.chosen.own_measures.values() for measure in named.values()]

    def check(self, layout: Layout) -> list[str]:
        unused = [modality for modality in self.chosen.own_measures if modality not in layout]
        return [f"own_measures.{modality} has no effect, as that modality is not in use." for modality in unused]

    def measure_names(self, modality: str) -> list[str]:
        """The names of a frame's bands or measures in order, without their versions."""
        chosen = self.chosen
        measures = chosen.measures.get(modality, chosen.measures.get("other", ()))
        built_in = chosen.bands if modality == "eeg" else measures
        return [*(name.partition("@")[0] for name in built_in), *chosen.own_measures.get(modality, ())]

    def channel_names(self, layout: Layout, modality: str) -> list[str]:
        """The channels of a modality's frames. All leads of an ECG or a pulse give one."""
        channels = list(layout[modality].channels)
        if modality == "eeg":
            return [channels[row] for row in mappable(channels, self.chosen.montage)] or channels
        return [modality.upper()] if modality in MIN_SFREQ and len(channels) > 1 else channels

    def frame_times(self, trial: Trial) -> np.ndarray:
        """The centre of each frame, in seconds."""
        return np.arange(frame_count(trial.duration, self.window_s, self.hop_s)) * self.hop_s + self.window_s / 2

    def measured(self, trial: Trial, modality: str) -> np.ndarray:
        """One modality's frames: `(frames, bands, channels)` for EEG, and else `(frames, channels, measures)`.

        A user's own measures come after the bands or the built-in measures.
        """
        signal, times, chosen = trial.signals[modality], self.frame_times(trial), self.chosen
        own = [measure.measure(signal, times) for measure in chosen.own_measures.get(modality, {}).values()]
        if modality == "eeg":
            rows = mappable(signal.channels, chosen.montage) or slice(None)
            powers = eeg_frames(trial, self.window_s, self.hop_s, chosen.bands, chosen.montage)
            return np.concatenate([powers, *(values[rows].T[:, None] for values in own)], axis=1)
        frames = body_frames(signal, modality, times, chosen.measures)
        if frames.shape[1] < len(signal.channels):  # all leads of an ECG or a pulse give one channel
            own = [values.mean(axis=0, keepdims=True) for values in own]
        return np.concatenate([frames, *(values.T[..., None] for values in own)], axis=2)

    def features(self, trial: Trial) -> dict[str, np.ndarray]:
        return {modality: self.measured(trial, modality) for modality in trial.signals}

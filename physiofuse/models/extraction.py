"""From one piece of signal to its frames: preprocessing, the method's features, and masks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from physiofuse.features.cache import Entry
from physiofuse.features.examples import Examples, History
from physiofuse.features.frames import frame_count
from physiofuse.methods.base import Method
from physiofuse.preprocessing.layout import Layout
from physiofuse.preprocessing.pipeline import AbsentModality, Prepared, Preprocess, UnusableTrial
from physiofuse.signals import periods
from physiofuse.signals.trial import Trial
from physiofuse.support.errors import PhysiofuseError

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Extractor:
    """Everything between a trial and its features. It fits nothing and passes no label on."""

    preprocess: Preprocess
    method: Method
    layout: Layout
    calibration_s: float | None = None
    """For `scaling=baseline`, how long a subject's resting reference is where none is marked."""
    history_s: float = 0.0
    """How many seconds of its recording's past an example sees."""

    @property
    def sources(self) -> list[str]:
        """The recorded modalities that the layout is made from."""
        return [entry.source for entry in self.layout.values()]

    @property
    def history(self) -> History | None:
        return History(round(self.history_s / self.method.hop_s), self.method.hop_s) if self.history_s else None

    @property
    def is_causal(self) -> bool:
        """Whether nothing after an example's end, but for a short look-ahead, may change its answer."""
        return self.preprocess.context == "live" or bool(self.history_s)

    def examples(self, entries: list[Entry], table: pd.DataFrame, classes: tuple[str, ...]) -> Examples:
        """The examples in `table`, over `entries` of this extractor's frames."""
        options: Any = {"masks": self.method.takes_masks, "history": self.history, "are_causal": self.is_causal}
        return Examples(entries, table.assign(target=-1), classes, **options)

    def frames(self, trial: Trial, *, note_beats: bool = True) -> tuple[Arrays, dict[str, Any]]:
        """The features of `trial`, and the facts of their cache entry.

        The facts are `duration`, `frames`, `notes`, the `gaps` in seconds that give no example, and for each
        modality the runs of frames that are `masked`.
        """
        method = self.method
        try:
            prepared = self.preprocess.apply(trial, self.layout, method.takes_masks, note_beats=note_beats)
        except AbsentModality as error:
            if method.takes_masks:
                raise
            remedy = f"{error.remedy}. This method cannot do without it; the default experiments can"
            raise PhysiofuseError(error.cause, remedy=remedy, source=error.source) from None
        duration = prepared.trial.duration
        count = self.frame_count(trial, duration)
        arrays = self._features(prepared.trial, count, trial.name)
        masked = self._mask(arrays, prepared, count, trial.name)
        facts = {"duration": duration, "gaps": prepared.gaps.tolist(), "notes": list(prepared.trial.notes)}
        return arrays, {**facts, "frames": count, "masked": masked}

    def frame_count(self, trial: Trial, duration: float) -> int:
        """The number of frames in `duration` seconds of `trial`. Raises if there is none."""
        count = frame_count(duration, self.method.window_s, self.method.hop_s)
        if not count:
            raise PhysiofuseError(
                f"it lasts {duration:g} s, less than one window of {self.method.window_s:g} s",
                remedy="Lower method.window_s, or give a longer recording",
                source=trial.name,
            )
        return count

    def _features(self, trial: Trial, count: int, name_of_trial: str) -> Arrays:
        arrays = {name: np.array(values, np.float32) for name, values in self.method.features(trial).items()}
        for name, values in arrays.items():
            wrong = np.isinf(values) if self.method.takes_masks else ~np.isfinite(values)
            if len(values) != count or wrong.any():
                raise PhysiofuseError(
                    f"the feature {name} of {self.method.name} must be {count} frames of finite numbers, "
                    f"and has {len(values)} frames with {wrong.sum()} values that are not",
                    source=name_of_trial,
                )
        return arrays

    def _mask(self, arrays: Arrays, prepared: Prepared, count: int, name_of_trial: str) -> dict[str, list[list[int]]]:
        """Mask each frame that is missing for a quarter or more. Returns the runs of such frames by modality."""
        method, masked = self.method, {}
        centres = np.arange(count) * method.hop_s + method.window_s / 2
        for modality, missing in prepared.missing.items():
            frames = periods.within(centres, missing + np.array([-1, 1]) * method.window_s / 4)
            if modality in arrays:
                frames |= np.isnan(arrays[modality]).reshape(count, -1).any(axis=1)
            if frames.any() and method.mask(arrays, self.layout, modality, frames):
                masked[modality] = periods.runs(frames, 1).astype(int).tolist()
            elif frames.all():
                notes = "; ".join(prepared.trial.notes)
                cause = f"{method.name} cannot do without {modality}, and there is none. {notes}"
                raise UnusableTrial(cause, source=name_of_trial)
        return masked

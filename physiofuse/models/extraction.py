"""From a trial to its frames: computed on its recording, on the trial alone, or on each example alone."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from physiofuse.features.cache import Entry, Excerpt, FeatureCache
from physiofuse.features.examples import segments
from physiofuse.features.frames import frame_count
from physiofuse.methods.base import Method
from physiofuse.models.cache_keys import cache_key
from physiofuse.preprocessing.layout import Layout
from physiofuse.preprocessing.pipeline import AbsentModality, Prepared, Preprocess, UnusableTrial
from physiofuse.signals import periods
from physiofuse.signals.recordings import Recording, recording_of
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

    def frames(self, trial: Trial) -> tuple[Arrays, dict[str, Any]]:
        """The features of `trial`, and the facts of their cache entry.

        The facts are `duration`, `frames`, `notes`, the `gaps` in seconds that give no example, and for each
        modality the runs of frames that are `masked`.
        """
        method = self.method
        try:
            prepared = self.preprocess.apply(trial, self.layout, method.takes_masks)
        except AbsentModality as error:
            if method.takes_masks:
                raise
            remedy = (
                f"{error.remedy}. This method cannot do without it; experiment=aligned_fusion and baseline/features can"
            )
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


class FrameReader:
    """Gives each trial's frames, as `preprocess.context` says. A recording's frames are computed once."""

    def __init__(self, extractor: Extractor, cache: FeatureCache) -> None:
        self.extractor, self.cache = extractor, cache
        self._entries: dict[str, Entry] = {}
        self._last: tuple[Recording, Entry] | None = None

    def entry(self, trial: Trial, digests: Mapping[str, str]) -> Entry:
        """`digests` has the digest of any of the trial's signals that is known already."""
        preprocess, layout = self.extractor.preprocess, self.extractor.layout
        # A baseline is subtracted from one trial's samples, so it has no meaning for the rest of the recording.
        if preprocess.context == "recording" and not preprocess.baseline:
            sources = [entry.source for entry in layout.values()]
            if found := recording_of(trial, sources, self.extractor.method.hop_s):
                return self._excerpt(trial, *found)
        return self._cached(trial, digests)

    def _cached(self, trial: Trial, digests: Mapping[str, str]) -> Entry:
        extractor = self.extractor
        key = cache_key(trial, digests, extractor.layout, extractor.preprocess, extractor.method)
        if key not in self._entries:
            compute = self._frames_by_example if extractor.preprocess.context == "example" else extractor.frames
            self._entries[key] = self.cache.get(key) or self.cache.put(key, *compute(trial))
        return self._entries[key]

    def _excerpt(self, trial: Trial, recording: Recording, start: float) -> Entry:
        """The recording's frames from the one nearest to `start`. `margins` are its seconds before and after them."""
        hop_s, duration = self.extractor.method.hop_s, min(trial.signals[m].duration for m, *_ in recording.parts)
        count = self.extractor.frame_count(trial, duration)
        if self._last is None or self._last[0] != recording:
            self._last = recording, self._cached(recording.as_trial(trial), {})
        whole = self._last[1]
        first = max(0, min(round(start / hop_s), whole.facts["frames"] - count))
        if whole.facts["frames"] < count:  # the two differ by the rounding of a sample
            duration, count = whole.facts["duration"], whole.facts["frames"]
        is_whole = count == whole.facts["frames"]
        facts = {
            "duration": duration,
            "gaps": (np.reshape(whole.facts["gaps"], (-1, 2)) - first * hop_s).tolist(),
            "notes": [note if is_whole else f"in its recording, {note}" for note in whole.facts["notes"]],
            "frames": count,
            "masked": {
                m: (np.array(runs) - first).clip(0, count).tolist() for m, runs in whole.facts["masked"].items()
            },
            "margins": (first * hop_s, whole.facts["duration"] - first * hop_s - duration),
        }
        return Excerpt(whole, first, first + count, facts)

    def _frames_by_example(self, trial: Trial) -> tuple[Arrays, dict[str, Any]]:
        """Each example's frames from its own samples alone. A frame that straddles two examples is the trial's."""
        method, (arrays, facts) = self.extractor.method, self.extractor.frames(trial)
        gaps = np.reshape(facts["gaps"], (-1, 2))
        examples = segments(facts["duration"], gaps, method.window_s, method.hop_s, method.segment_s)
        for start, duration, first, stop in examples[["start", "duration", "first", "stop"]].itertuples(index=False):
            try:
                own, _ = self.extractor.frames(trial.crop(start, duration))
            except UnusableTrial:
                facts["gaps"].append([start, start + duration])
                continue
            for name, values in own.items():
                length = min(stop - first, len(values))
                arrays[name][first : first + length] = values[:length]
        return arrays, facts

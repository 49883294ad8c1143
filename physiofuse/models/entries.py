"""Each trial's frames as a cache entry: computed on its recording or on itself, in one piece or block by block."""

from collections.abc import Mapping

import numpy as np

from physiofuse.features.cache import Entry, Excerpt, FeatureCache
from physiofuse.models.blocks import blocks_of
from physiofuse.models.cache_keys import cache_key
from physiofuse.models.extraction import Extractor
from physiofuse.signals.recordings import Recording, recording_of
from physiofuse.signals.trial import Trial


class FrameReader:
    """Gives each trial's frames, as `preprocess.context` says. A recording's frames are computed once."""

    def __init__(self, extractor: Extractor, cache: FeatureCache) -> None:
        self.extractor, self.cache = extractor, cache
        self._entries: dict[str, Entry] = {}
        self._last: tuple[Recording, Entry] | None = None

    def entry(self, trial: Trial, digests: Mapping[str, str]) -> Entry:
        """`digests` has the digest of any of the trial's signals that is known already."""
        extractor, blocks = self.extractor, blocks_of(self.extractor)
        context = extractor.preprocess.context
        is_on_recording = context == "recording" or extractor.is_causal
        # A baseline is subtracted from one trial's samples, so it has no meaning for the rest of the recording.
        if is_on_recording and not extractor.preprocess.baseline:
            step_s = extractor.method.hop_s * (blocks.size if blocks and context == "example" else 1)
            found = recording_of(trial, extractor.sources, step_s, extractor.history_s)
            if found:
                return self._excerpt(trial, *found)
        return self._cached(trial, digests)

    def _cached(self, trial: Trial, digests: Mapping[str, str]) -> Entry:
        extractor = self.extractor
        key = cache_key(trial, digests, extractor.layout, extractor.preprocess, extractor.method)
        if key not in self._entries:
            blocks = blocks_of(extractor)
            compute = blocks.frames if blocks else extractor.frames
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

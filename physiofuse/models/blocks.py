"""Frames computed a block at a time, each block from a short period of samples and from nothing else.

Filters run both ways, and a beat detector settles some things for a whole signal. So a frame that is computed in one
piece with its recording depends a little on all of the future. In blocks it cannot, and a stream gets the same frames.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from physiofuse.models.extraction import Arrays, Extractor
from physiofuse.preprocessing.pipeline import UnusableTrial
from physiofuse.signals.trial import Trial

_LIVE_BLOCK_S, _LIVE_BEFORE_S, _LIVE_AFTER_S = 15.0, 25.0, 8.0


@dataclass(frozen=True)
class Block:
    """The frames from number `first`. `arrays` is empty if no modality is usable. The rest are as an entry's facts."""

    first: int
    arrays: Arrays
    gaps: list[list[float]]
    masked: dict[str, list[list[int]]]
    notes: list[str]


@dataclass(frozen=True)
class Blocks:
    """Each block is `size` frames. Its samples start `before` frames earlier, and end `span_s` after its start."""

    extractor: Extractor
    size: int
    before: int
    span_s: float

    def period(self, number: int) -> tuple[float, float]:
        """The start and the duration of the samples of block `number`, in seconds."""
        hop_s, first = self.extractor.method.hop_s, number * self.size
        lead = min(first, self.before)
        return (first - lead) * hop_s, lead * hop_s + self.span_s

    def block(self, number: int, samples: Trial) -> Block:
        """Block `number`, from the `samples` of its period."""
        first, hop_s = number * self.size, self.extractor.method.hop_s
        edges, lead = np.array([first, first + self.size]), min(first, self.before)
        try:
            arrays, facts = self.extractor.frames(samples, note_beats=False)
        except UnusableTrial as error:
            masked = {modality: [edges.tolist()] for modality in self.extractor.layout}
            return Block(first, {}, [(edges * hop_s).tolist()], masked, [error.cause])
        gaps = (np.reshape(facts["gaps"], (-1, 2)) + (first - lead) * hop_s).clip(*edges * hop_s)
        masked = {m: (np.array(runs) + first - lead).clip(*edges).tolist() for m, runs in facts["masked"].items()}
        own = {name: values[lead : lead + self.size] for name, values in arrays.items()}
        return Block(first, own, gaps.tolist(), masked, facts["notes"])

    def frames(self, trial: Trial) -> tuple[Arrays, dict[str, Any]]:
        """As `Extractor.frames`. A frame that no block gives is NaN. The notes are those of most blocks."""
        used = {m: signal for m, signal in trial.signals.items() if m in self.extractor.sources}
        duration = replace(trial, signals=used or trial.signals).duration
        count = self.extractor.frame_count(trial, duration)
        blocks = [self.block(n, trial.crop(*self.period(n))) for n in range(math.ceil(count / self.size))]
        usable = next((block for block in blocks if block.arrays), None)
        if usable is None:
            raise UnusableTrial(blocks[0].notes[0], source=trial.name)
        shapes = {name: values.shape[1:] for name, values in usable.arrays.items()}
        notes = Counter(note for block in blocks for note in block.notes)
        arrays, facts = joined(blocks, shapes, count)
        return arrays, facts | {"duration": duration, "notes": [n for n in notes if 2 * notes[n] > len(blocks)]}


def joined(blocks: list[Block], shapes: Mapping[str, tuple[int, ...]], count: int) -> tuple[Arrays, dict[str, Any]]:
    """The first `count` frames of consecutive `blocks`, with the facts `frames`, `gaps` and `masked`."""
    arrays = {name: np.full((count, *shape), np.nan, np.float32) for name, shape in shapes.items()}
    origin = blocks[0].first
    masked: dict[str, list[list[int]]] = defaultdict(list)
    for block in blocks:
        for name, values in block.arrays.items():
            place = arrays[name][block.first - origin :][: len(values)]
            place[:] = values[: len(place)]
        for modality, runs in block.masked.items():
            masked[modality] += [run for run in (np.array(runs) - origin).clip(0, count).tolist() if run[0] < run[1]]
    gaps = [gap for block in blocks for gap in block.gaps if gap[0] < gap[1]]
    return arrays, {"frames": count, "gaps": gaps, "masked": {m: runs for m, runs in masked.items() if runs}}


def blocks_of(extractor: Extractor) -> Blocks | None:
    """The blocks that `preprocess.context` asks for, or None if frames are computed in one piece."""
    method, context = extractor.method, extractor.preprocess.context
    if context == "example" and method.segment_s:
        return Blocks(extractor, math.ceil(method.segment_s / method.hop_s - 1e-6), 0, method.segment_s)
    if context == "live":
        size, before = (math.ceil(seconds / method.hop_s - 1e-6) for seconds in (_LIVE_BLOCK_S, _LIVE_BEFORE_S))
        return Blocks(extractor, size, before, size * method.hop_s + method.window_s + _LIVE_AFTER_S)
    return None

"""Predicting while samples arrive, with the frames and the answers that `predict` gives for the whole recording."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from physiofuse.evaluation.metrics import probability_columns
from physiofuse.features.cache import FeatureCache
from physiofuse.features.examples import segments
from physiofuse.features.frames import frame_count
from physiofuse.features.history import PAST
from physiofuse.models.blocks import Block, blocks_of, joined
from physiofuse.signals.channels import modality_name
from physiofuse.signals.periods import NONE
from physiofuse.signals.trial import Signal, Trial
from physiofuse.support.errors import PhysiofuseError, listed
from physiofuse.support.progress import log

if TYPE_CHECKING:
    from physiofuse.models.model import Model

_BEHIND_S = 120


class Stream:
    """What `Model.stream` returns. It holds a minute of samples and the frames of `history_s`, however long it runs.

    Each modality's samples follow on from its last, starting at time 0. Send NaN for samples that were lost.
    """

    def __init__(self, model: "Model", like: Trial) -> None:
        extractor, blocks = model.extractor, blocks_of(model.extractor)
        reason = _why_not(model)
        if reason:
            raise PhysiofuseError(f"This model cannot stream: {reason}.")
        if not isinstance(like, Trial):
            raise PhysiofuseError("like must be a Trial that has the stream's channels and rates.")
        self._buffers = {m: _Buffer(signal) for m, signal in like.signals.items() if m in extractor.sources}
        if not self._buffers:
            had = listed(like.signals) or "no signal"
            raise PhysiofuseError(f"like has {had}. This model needs any of {listed(extractor.sources)}.")
        assert blocks
        self._model, self._blocks, self._like = model, blocks, Trial({}, like.subject, like.id)
        self._unused, self._said = set(like.signals) - set(self._buffers), set[str]()
        self._kept: deque[Block] = deque()
        self._blocks_done = self._rows_done = 0
        self._is_closed = False
        names = [*(["subject"] if like.subject else []), "trial", "start", "duration", "predicted"]
        self._try_channels()
        self._no_rows = pd.DataFrame(columns=[*names, *probability_columns(model.classes), "quality"])

    def update(self, chunks: Mapping[str, Any]) -> pd.DataFrame:
        """Add `(channels, samples)` of any modalities. Returns the rows of `predict` that these samples complete.

        If a chunk is refused, nothing of that call is added, and the stream can go on.
        """
        if self._is_closed:
            raise PhysiofuseError("This stream is closed. Start another with Model.stream.")
        for modality, samples in self._checked(chunks).items():
            self._buffers[modality].append(samples)
        self._warn_if_behind()
        tables = []
        while all(buffer.covers(*self._blocks.period(self._blocks_done)) for buffer in self._buffers.values()):
            self._add_block()
            tables.append(self._rows(self._blocks_done * self._blocks.size))
        return self._table(tables)

    def close(self) -> pd.DataFrame:
        """End the stream. Returns the rows that were still waiting for their look-ahead."""
        method, duration = self._model.extractor.method, min(buffer.duration for buffer in self._buffers.values())
        count = 0 if self._is_closed else frame_count(duration, method.window_s, method.hop_s)
        self._is_closed = True
        while self._blocks_done * self._blocks.size < count:
            self._add_block()
        return self._table([self._rows(count, duration)] if count else [])

    def _try_channels(self) -> None:
        """Frame some noise, so that channels which do not fit the model are refused now, and not by a later chunk."""
        rng, seconds, signals = np.random.default_rng(0), self._blocks.span_s, {}
        for modality, buffer in self._buffers.items():
            shape = len(buffer.like.channels), math.ceil(seconds * buffer.like.sfreq)
            signals[modality] = replace(buffer.like, data=rng.normal(50, 1, shape))
        self._model.extractor.frames(replace(self._like, signals=signals), note_beats=False)

    def _checked(self, chunks: Mapping[str, Any]) -> dict[str, np.ndarray]:
        if not isinstance(chunks, Mapping):
            raise PhysiofuseError(f"Give a dict from modality to (channels, samples), for {listed(self._buffers)}.")
        found = {}
        for name, chunk in chunks.items():
            modality = modality_name(name)
            if modality in self._buffers:
                found[modality] = self._buffers[modality].checked(chunk, modality)
            elif modality not in self._unused:
                raise PhysiofuseError(f"This stream has no {modality}, only {listed(self._buffers)}. Add it to like.")
        return found

    def _warn_if_behind(self) -> None:
        latest = max(buffer.duration for buffer in self._buffers.values())
        for modality, buffer in self._buffers.items():
            if buffer.duration < latest - _BEHIND_S:
                self._say(f"The stream is waiting for {modality}. If its samples were lost, send NaN in their place.")

    def _say(self, note: str) -> None:
        if note not in self._said:
            self._said.add(note)
            log.warning(note)

    def _add_block(self) -> None:
        period = self._blocks.period(self._blocks_done)
        signals = {modality: buffer.crop(*period) for modality, buffer in self._buffers.items()}
        block = self._blocks.block(self._blocks_done, replace(self._like, signals=signals))
        for note in () if self._blocks_done else block.notes:
            self._say(note)
        self._kept.append(block)
        self._blocks_done += 1
        for buffer in self._buffers.values():
            buffer.forget_before(self._blocks.period(self._blocks_done)[0])

    def _rows(self, frames: int, duration: float | None = None) -> pd.DataFrame | None:
        """The new examples within the first `frames` frames. `duration` is given once the stream has ended."""
        extractor = self._model.extractor
        method, history = extractor.method, extractor.history
        assert method.segment_s
        stride = math.ceil(method.segment_s / method.hop_s - 1e-6)
        # The table starts at the last finished example, or else a short rest would count as an example of its own.
        repeated = min(1, self._rows_done)
        start = (self._rows_done - repeated) * stride
        end_s = max(duration or frames * method.hop_s + method.window_s, 0 if duration else method.segment_s)
        table = segments(end_s - start * method.hop_s, NONE, method.window_s, method.hop_s, method.segment_s)[repeated:]
        if duration is None:
            is_whole = table["duration"] >= method.segment_s - 1e-6
            table = table[is_whole & (table["stop"] + start <= frames)]
        if table.empty:
            return None
        origin = self._kept[0].first
        shapes = {name: shape for name, shape in self._model.shapes.items() if not name.endswith(PAST)}
        entry = FeatureCache(None).put("", *joined(list(self._kept), shapes, frames - origin))
        table = table.assign(
            start=(table["start"] + start * method.hop_s).round(6),
            first=table["first"] + start - origin,
            stop=table["stop"] + start - origin,
            **{"subject": self._like.subject, "trial": self._like.id, "label": None, "entry": 0},
        )
        self._rows_done += len(table)
        oldest_needed = self._rows_done * stride - (history.frames if history else 0)
        while len(self._kept) > 1 and self._kept[1].first <= oldest_needed:
            self._kept.popleft()
        return self._model.answers(extractor.examples([entry], table.reset_index(drop=True), self._model.classes))

    def _table(self, tables: list[pd.DataFrame | None]) -> pd.DataFrame:
        found = [table for table in tables if table is not None]
        return pd.concat(found, ignore_index=True) if found else self._no_rows.copy()


class _Buffer:
    """The samples of one modality that later blocks still need."""

    def __init__(self, like: Signal) -> None:
        self.like = replace(like, data=like.data[:, :0].copy())
        self.parts, self.first, self.stop = [self.like.data], 0, 0

    @property
    def duration(self) -> float:
        """The seconds since the stream began."""
        return self.stop / self.like.sfreq

    def checked(self, chunk: Any, modality: str) -> np.ndarray:
        channels = len(self.like.channels)
        try:
            samples = np.array(chunk, np.float32, ndmin=2)
        except (TypeError, ValueError):
            raise PhysiofuseError(f"The {modality} chunk is no array of numbers. Give ({channels}, samples).") from None
        if not samples.size:
            return self.like.data
        if samples.ndim != 2 or len(samples) != channels:
            raise PhysiofuseError(f"The {modality} chunk has the shape {samples.shape}. Give ({channels}, samples).")
        return samples

    def append(self, samples: np.ndarray) -> None:
        if samples.size:
            self.parts.append(samples)
            self.stop += samples.shape[1]

    def covers(self, start: float, duration: float) -> bool:
        return self._samples(start) + self._samples(duration) <= self.stop

    def crop(self, start: float, duration: float) -> Signal:
        """The samples that `Signal.crop` would take from the whole stream."""
        if len(self.parts) > 1:
            self.parts = [np.concatenate(self.parts, axis=1)]
        first = self._samples(start) - self.first
        return replace(self.like, data=self.parts[0][:, first : first + self._samples(duration)])

    def forget_before(self, start: float) -> None:
        """Called after `crop`, which leaves one part."""
        first = min(self._samples(start), self.stop)
        self.parts, self.first = [self.parts[0][:, first - self.first :]], first

    def _samples(self, seconds: float) -> int:
        return round(seconds * self.like.sfreq)


def _why_not(model: "Model") -> str | None:
    extractor = model.extractor
    if model.scaling != "train":
        return (
            f"scaling={model.scaling} needs a person's other recordings or their rest first. Train with scaling=train"
        )
    if extractor.preprocess.baseline:
        return "preprocess.baseline needs a marked baseline. Train without it"
    if extractor.method.segment_s is None:
        return "its examples are whole trials. Train with method.segment_s"
    if not extractor.is_causal:
        return (
            "its frames are computed on a whole trial or recording, and so depend a little on later samples. "
            "Train with history_s, or with preprocess.context=live"
        )
    return None

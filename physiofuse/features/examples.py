"""Examples: the stretches of trials that each get one prediction."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from physiofuse.features.cache import Entry
from physiofuse.features.frames import frame_count
from physiofuse.features.scaling import Scaler

Frames = dict[str, Tensor]


class Span(NamedTuple):
    """Frames `first` to `stop` of one cache entry, and the rows of the examples that lie in them."""

    entry: int
    subject: str
    first: int
    stop: int
    rows: range


@dataclass(frozen=True, eq=False)
class Examples:
    """A table of examples over the features of their trials. `examples[row]` gives scaled frames by name.

    `table` has `subject, trial, start, duration`, the class index `target` (-1 where it is withheld), and
    `entry, first, stop`: the trial's place in `entries` and the example's frames.
    """

    entries: Sequence[Entry]
    table: pd.DataFrame
    classes: tuple[str, ...]
    scalers: Mapping[str, Scaler] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, row: int) -> Frames:
        return self.frames(self._rows[row])

    def __iter__(self) -> Iterator[Frames]:
        return map(self.frames, self._rows)

    @cached_property
    def targets(self) -> np.ndarray:
        """The class index of each example."""
        return self.table["target"].to_numpy(copy=True)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of one frame of each feature."""
        return {name: tuple(values.shape[1:]) for name, values in self.entries[0].arrays.items()}

    def means(self, names: Sequence[str] | None = None) -> np.ndarray:
        """Features averaged over each example's frames, as one `(examples, features)` matrix."""
        rows = [torch.cat([frames[name].mean(dim=0).flatten() for name in names or frames]) for frames in self]
        return torch.stack(rows).numpy()

    def frames(self, span: Span) -> Frames:
        raw = {name: values[span.first : span.stop] for name, values in self.entries[span.entry].arrays.items()}
        return self.scalers[span.subject].scale(raw) if self.scalers else raw

    def subset(self, rows: np.ndarray) -> "Examples":
        return replace(self, table=self.table.iloc[np.sort(rows)].reset_index(drop=True))

    def unlabelled(self) -> "Examples":
        return replace(self, table=self.table.assign(target=-1))

    def spans(self) -> list[Span]:
        """The unbroken stretches that these examples cover: whole trials, unless some examples are missing."""
        spans: list[Span] = []
        order, last = self.table["order"].to_numpy(), self.table["last"].to_numpy()
        for row, span in enumerate(self._rows):
            if last[row]:
                span = span._replace(stop=len(next(iter(self.entries[span.entry].arrays.values()))))
            if spans and spans[-1].entry == span.entry and order[row] == order[row - 1] + 1:
                span = span._replace(first=spans[-1].first, rows=range(spans.pop().rows.start, row + 1))
            spans.append(span)
        return spans

    @cached_property
    def _rows(self) -> list[Span]:
        columns = (self.table[name].tolist() for name in ("entry", "subject", "first", "stop"))
        return [
            Span(entry, subject, first, stop, range(row, row + 1))
            for row, (entry, subject, first, stop) in enumerate(zip(*columns, strict=True))
        ]


def segments(duration: float, gaps: np.ndarray, window_s: float, hop_s: float, segment_s: float | None) -> pd.DataFrame:
    """The examples of one trial. They do not overlap, and a trial shorter than a segment is one example.

    An example that lies in `gaps` for more than a quarter of its time is left out.
    """
    length = duration if segment_s is None else min(segment_s, duration)
    stride = int(np.ceil(length / hop_s - 1e-6))
    first = np.arange(frame_count(duration, length, stride * hop_s)) * stride
    start = np.round(first * hop_s, 6)
    table = pd.DataFrame({"start": start, "duration": round(length, 6), "first": first})
    table["stop"] = np.minimum(first + frame_count(length, window_s, hop_s), frame_count(duration, window_s, hop_s))
    table["order"] = np.arange(len(table))
    table["last"] = table["order"] == len(table) - 1
    overlap = np.minimum(start[:, None] + length, gaps[:, 1]) - np.maximum(start[:, None], gaps[:, 0])
    return table[overlap.clip(min=0).sum(axis=1) <= length / 4]

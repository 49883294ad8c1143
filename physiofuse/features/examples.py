"""Examples: the stretches of trials that each get one prediction."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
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


class History(NamedTuple):
    """An example sees up to `frames` earlier frames of its recording, which are `hop_s` apart."""

    frames: int
    hop_s: float


@dataclass(frozen=True, eq=False)
class Examples:
    """The examples that a `Method` is fitted or tested on. An example is a range of frames of one trial.

    `examples[row]` is a dict of scaled tensors `(frames, ...)` by feature name. `examples.targets` is `(examples,)`:
    class numbers, or ratings. `examples.means()` is a matrix for scikit-learn. A run makes these objects; you do not.

    `table` has `subject, trial`, `start` and `duration` in seconds, any `session`, the `target` (-1 where it is
    withheld), and `entry, first, stop`: the trial's place in `entries`, and the example's frames. `offsets` are
    subtracted from an entry's frames before they are scaled. A masked value is NaN if `masks`, and else the mean, 0.
    """

    entries: Sequence[Entry]
    table: pd.DataFrame
    classes: tuple[str, ...]
    scalers: Mapping[str, Scaler] = field(default_factory=dict)
    offsets: Mapping[int, Frames] = field(default_factory=dict)
    masks: bool = False
    history: History | None = None
    are_causal: bool = False
    """Whether an example's answer must not depend on later frames, not even through their alignment."""

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, row: int) -> Frames:
        return self.frames(self._rows[row])

    def __iter__(self) -> Iterator[Frames]:
        return map(self.frames, self._rows)

    @cached_property
    def targets(self) -> np.ndarray:
        """The class index of each example, or its rating."""
        return self.table["target"].to_numpy(copy=True)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of one frame of each feature."""
        return {name: tuple(values.shape[1:]) for name, values in self.entries[0].arrays.items()}

    def means(self, names: Sequence[str] | None = None) -> np.ndarray:
        """Features averaged over each example's frames, as one `(examples, features)` matrix."""
        rows = [torch.cat([frames[name].mean(dim=0).flatten() for name in names or frames]) for frames in self]
        return torch.stack(rows).numpy()

    def frames(self, span: Span, names: Iterable[str] | None = None) -> Frames:
        """The scaled frames of `span`, as `(frames, ...)` tensors by feature name. `names` picks some features."""
        arrays = self.entries[span.entry].arrays
        raw = {name: arrays[name][span.first : span.stop] for name in names or arrays}
        raw |= {name: raw[name] - offset for name, offset in self.offsets.get(span.entry, {}).items() if name in raw}
        if not self.scalers:
            return raw
        scaled = self.scalers[span.subject].scale(raw)
        return scaled if self.masks else {name: values.nan_to_num() for name, values in scaled.items()}

    def subset(self, rows: np.ndarray) -> "Examples":
        """The examples with the numbers `rows`, in that order."""
        return replace(self, table=self.table.iloc[np.sort(rows)].reset_index(drop=True))

    def joined(self, other: "Examples") -> "Examples":
        """These and other rows of the same trials' features, in the order of time."""
        table = pd.concat([self.table, other.table]).sort_values(["entry", "order"], ignore_index=True)
        return replace(self, table=table, scalers={**self.scalers, **other.scalers})

    def with_targets(self, targets: np.ndarray) -> "Examples":
        """The same examples with other `targets`, which are `(examples,)`."""
        return replace(self, table=self.table.assign(target=targets))

    def unlabelled(self) -> "Examples":
        """The same examples with their targets withheld."""
        return replace(self, table=self.table.assign(target=-1))

    def spans(self, *, apart: bool = False) -> list[Span]:
        """The unbroken stretches that these examples cover: whole trials, unless some examples are missing.

        With `apart`, each example is a stretch of its own.
        """
        if apart:
            return self._rows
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

    The last may lack up to 2.5% of its time, and one frame: markers often give 29.99 s for 30 s.
    An example that lies in `gaps` for more than a quarter of its time is left out.
    """
    length = duration if segment_s is None else min(segment_s, duration)
    stride, frames = int(np.ceil(length / hop_s - 1e-6)), frame_count(duration, window_s, hop_s)
    first = np.arange(frame_count(duration + min(0.025 * length, hop_s), length, stride * hop_s)) * stride
    first = first[first < frames]
    start = np.round(first * hop_s, 6)
    order = np.arange(len(first))
    columns = {
        "start": start,
        "duration": np.minimum(length, duration - start).round(6),
        "first": first,
        "stop": np.minimum(first + frame_count(length, window_s, hop_s), frames),
        "order": order,
        "last": order == len(first) - 1,
    }
    overlap = np.minimum(start[:, None] + length, gaps[:, 1]) - np.maximum(start[:, None], gaps[:, 0])
    is_kept = overlap.clip(min=0).sum(axis=1) <= length / 4
    return pd.DataFrame({name: values[is_kept] for name, values in columns.items()}, index=order[is_kept])

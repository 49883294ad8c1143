"""Examples kept as a few large tensors, so that a batch is one gather for each feature.

Which rows to gather is worked out on the CPU, and reaches the device as one small copy for many batches.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

Batch = dict[str, Tensor]
Numbers = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Packed:
    """Each example is one row of `frames[name]`, and of `per_example[name]`. Subclasses take several frames."""

    frames: Mapping[str, Tensor]
    count: int
    per_example: Mapping[str, Tensor] = field(default_factory=dict, kw_only=True)

    def __len__(self) -> int:
        return self.count

    @property
    def nbytes(self) -> int:
        return sum(values.nbytes for values in self.frames.values())

    @property
    def device(self) -> torch.device:
        return next(iter(self.frames.values()), torch.empty(0)).device

    def plan(self, chosen: np.ndarray) -> tuple[Numbers, Numbers]:
        """The rows of each feature, in the shape that the batch gives them, and the batch's other whole numbers."""
        return dict.fromkeys(self.frames, chosen), {}

    def batches(self, orders: Sequence[np.ndarray]) -> Iterator[Batch]:
        """The batch of each of `orders`. They are planned together, and each is gathered when it is asked for."""
        plans = [(chosen, *self.plan(chosen)) for chosen in orders]
        arrays = [array for chosen, rows, numbers in plans for array in (chosen, *rows.values(), *numbers.values())]
        index = _as_tensors(arrays, self.device)
        for chosen, rows, numbers in plans:
            batch = {name: values.index_select(0, index[id(chosen)]) for name, values in self.per_example.items()}
            for name, array in rows.items():
                frames = self.frames[name].index_select(0, index[id(array)])
                batch[name] = frames if array.ndim == 1 else frames.view(*array.shape, *frames.shape[1:])
            for name, array in numbers.items():
                batch[name] = index[id(array)] if array.ndim == 1 else index[id(array)].view(array.shape)
            yield batch

    def batch(self, chosen: np.ndarray) -> Batch:
        return next(self.batches([chosen]))

    def to(self, device: torch.device) -> Self:
        parts = self.frames, self.per_example
        frames, per_example = ({name: values.to(device) for name, values in part.items()} for part in parts)
        return replace(self, frames=frames, per_example=per_example)


@dataclass(frozen=True, eq=False)
class Padded(Packed):
    """A batch has `(batch, steps, ...)` frames and `lengths`. `steps[name]` is `(examples, steps)` rows."""

    steps: Numbers
    lengths: np.ndarray

    def plan(self, chosen: np.ndarray) -> tuple[Numbers, Numbers]:
        lengths = self.lengths[chosen]
        longest, tables = lengths.max(), {id(table): table for table in self.steps.values()}
        cut = {key: table.take(chosen, axis=0)[:, :longest] for key, table in tables.items()}
        return {name: cut[id(table)] for name, table in self.steps.items()}, {"lengths": lengths}


@dataclass(frozen=True, eq=False)
class EndToEnd(Packed):
    """A batch has its sequences' frames end to end, and `lengths`. `partners[name]` puts other rows in their place."""

    firsts: np.ndarray
    lengths: np.ndarray
    partners: Numbers = field(default_factory=dict)

    def plan(self, chosen: np.ndarray) -> tuple[Numbers, Numbers]:
        lengths = self.lengths[chosen]
        rows = ranges(self.firsts[chosen], lengths)
        paired = {name: self.partners[name][rows] if name in self.partners else rows for name in self.frames}
        return paired, {"lengths": lengths}


@dataclass(frozen=True, eq=False)
class Collated(Packed):
    """For a method that puts its batches together itself, on the CPU."""

    items: Any
    collate: Callable[[Sequence[Any]], Batch]

    def batches(self, orders: Sequence[np.ndarray]) -> Iterator[Batch]:
        for chosen, labels in zip(orders, super().batches(orders), strict=True):
            yield {**self.collate([self.items[row] for row in chosen.tolist()]), **labels}


def ranges(firsts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """`arange(first, first + length)` for each, end to end."""
    ends = lengths.cumsum()
    return (firsts - ends + lengths).repeat(lengths) + np.arange(ends[-1])


def pinned(values: Tensor, device: torch.device) -> Tensor:
    """In memory from which a GPU copies while the CPU goes on."""
    if device.type != "cuda":
        return values
    with torch.cuda.device(device):  # or else this thread would open a context on GPU 0
        return values.pin_memory()


def _as_tensors(arrays: Sequence[np.ndarray], device: torch.device) -> dict[int, Tensor]:
    """Each array, flat and by its `id`."""
    flat = {id(array): array.ravel() for array in arrays}
    if device.type == "cpu":
        return {key: torch.from_numpy(array) for key, array in flat.items()}
    joined = pinned(torch.from_numpy(np.concatenate(list(flat.values()))), device).to(device, non_blocking=True)
    return dict(zip(flat, joined.split([len(array) for array in flat.values()]), strict=True))

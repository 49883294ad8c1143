"""Examples kept as a few large tensors, so that a batch is one gather for each feature."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor


@dataclass(frozen=True, eq=False)
class Packed:
    """`steps[name]` is `(examples, steps)`: the rows of `frames[name]` that make up each example, then padding.

    `per_example` holds any other values of a batch. `lengths` stay on the host, where a batch's size is decided.
    """

    frames: Mapping[str, Tensor]
    steps: Mapping[str, Tensor]
    lengths: np.ndarray
    per_example: Mapping[str, Tensor] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lengths)

    def __getitem__(self, row: int) -> Any:
        return self.batch([row])

    def __getitems__(self, rows: Sequence[int]) -> dict[str, Tensor]:  # what a DataLoader asks for
        return self.batch(rows)

    def batch(self, rows: Sequence[int]) -> dict[str, Tensor]:
        chosen = np.asarray(rows)
        longest, index = int(self.lengths[chosen].max()), torch.from_numpy(chosen)
        index = index.to(next(iter(self.frames.values())).device, non_blocking=True)
        batch = {name: values[index] for name, values in self.per_example.items()}
        for name, frames in self.frames.items():
            steps = self.steps[name][index, :longest]
            batch[name] = frames.index_select(0, steps.flatten()).unflatten(0, steps.shape)
        return batch

    def to(self, device: torch.device) -> "Packed":
        parts = {key: getattr(self, key) for key in ("frames", "steps", "per_example")}
        moved: Any = {key: {name: values.to(device) for name, values in part.items()} for key, part in parts.items()}
        return replace(self, **moved)

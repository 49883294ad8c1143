"""The scaled frames of many trials as one tensor for each feature."""

import math
import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from physiofuse.features.examples import Examples, Frames, Span

_IN_MEMORY = 500_000_000  # bytes of one feature


def stacked(examples: Examples, spans: Sequence[Span], names: Mapping[str, str]) -> tuple[Frames, np.ndarray]:
    """The frames of `spans` end to end, then one of zeros, and the row at which each span starts.

    `names` gives the feature to take for each key. A large one is kept in a temporary file beside the cache.
    """
    edges = np.cumsum([0, *(span.stop - span.first for span in spans)])
    source, shapes = examples.entries[0].source, examples.shapes
    folder = source.parent if isinstance(source, Path) else None
    frames = {key: _zeros((int(edges[-1]) + 1, *shapes[name]), folder) for key, name in names.items()}
    for span, first, stop in zip(spans, edges[:-1], edges[1:], strict=True):
        own = examples.frames(span, names.values())
        for key, name in names.items():
            frames[key][first:stop] = own[name]
    return frames, edges[:-1]


def stacked_examples(examples: Examples, names: Sequence[str]) -> tuple[Frames, np.ndarray, np.ndarray]:
    """As `stacked`, with each example's first row and its number of frames."""
    spans = examples.spans()
    frames, starts = stacked(examples, spans, {name: name for name in names})
    shifts = np.repeat(starts - [span.first for span in spans], [len(span.rows) for span in spans])
    first, stop = (examples.table[name].to_numpy(np.int64) for name in ("first", "stop"))
    return frames, first + shifts.astype(np.int64), stop - first


def _zeros(shape: tuple[int, ...], folder: Path | None) -> Tensor:
    if folder is None or 4 * math.prod(shape) < _IN_MEMORY:
        return torch.zeros(shape)
    with tempfile.TemporaryFile(dir=folder) as file:  # the system removes it once it is no longer mapped
        if hasattr(os, "posix_fallocate"):  # on a full disk, writing to the mapped file would kill the process
            os.posix_fallocate(file.fileno(), 0, 4 * math.prod(shape))
        return torch.from_numpy(np.memmap(file, np.float32, "w+", shape=shape))

"""Named frames as time courses: one for each measure of each channel, in the same order for every modality."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import torch
from torch import Tensor


def by_channel(frames: Tensor, modality: str) -> Tensor:
    """Named frames as `(..., channels, measures)`. Those of EEG are stored the other way round."""
    return frames.mT if modality == "eeg" else frames


def channels_and_measures(shape: Sequence[int], modality: str) -> tuple[int, int]:
    """The numbers of channels and of measures in a named frame of `shape`."""
    return (shape[1], shape[0]) if modality == "eeg" else (shape[0], shape[1])


def courses(batch: Mapping[str, Tensor], modalities: Sequence[str]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each length in `batch`: the rows of that length, and their courses, `(rows, values, frames)`.

    The values run through the modalities, then their channels, then their measures. A masked frame is NaN.
    """
    values = torch.cat([by_channel(batch[name], name).flatten(2) for name in modalities], dim=2).mT.cpu().numpy()
    lengths = batch["lengths"].cpu().numpy()
    for length in np.unique(lengths):
        rows = np.flatnonzero(lengths == length)
        yield rows, values[rows, :, :length]

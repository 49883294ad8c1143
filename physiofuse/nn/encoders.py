"""Encoders: from one frame to a vector (Liu et al., Table I), and from all of a modality's frames to one."""

import math
from collections.abc import Mapping, Sequence

import torch
from torch import Tensor, nn

from physiofuse.nn.masking import ByModality, masked_mean, zeroed

WIDTH = 64
_CHANNELS = 16


class Video(nn.Module):
    """Gives flat frames their shape back, `(..., width) -> (..., *shape)`.

    `stored` is a frame's shape in the cache. A `topomap` draws its last axis as an image of `size` x `size` pixels.
    `is_grid` says that a frame is an image or a spectrum, whose neighbouring values a convolution can read.
    """

    def __init__(
        self, stored: Sequence[int], topomap: nn.Module | None = None, size: int = 0, *, is_grid: bool = False
    ) -> None:
        super().__init__()
        self.stored, self.topomap, self.is_grid = tuple(stored), topomap, is_grid
        self.shape = (stored[0], size, size) if topomap else self.stored

    def forward(self, frames: Tensor) -> Tensor:
        frames = frames.unflatten(-1, self.stored)
        return self.topomap(frames) if self.topomap else frames


def flat_videos(widths: Mapping[str, int]) -> dict[str, Video]:
    """Videos for frames of unknown shape, each as one row of values."""
    return {name: Video((1, width)) for name, width in widths.items()}


class FrameEncoder(nn.Module):
    """Blocks of convolution, batch norm, ReLU, max pooling and dropout, `(frames, *shape) -> (frames, 64)`.

    `shape` is `(channels, height, width)` or `(channels, bins)`. Blocks halve the frame until 4 values per
    channel are left, which for 3x32x32 and 2x128 gives exactly Table I. Pooling comes before ReLU and the
    layout is channels-last: the same function, with less memory traffic.
    """

    def __init__(self, shape: Sequence[int], *, dropout: float = 0.1) -> None:
        super().__init__()
        image = len(shape) == 3
        channels, height, width = shape if image else (shape[0], 1, shape[1])
        kernel, padding, pool = ((3, 3), (1, 1), (2, 2)) if image else ((1, 3), (0, 1), (1, 2))
        layers: list[nn.Module] = []
        while not layers or height * width > 4:
            layers += [
                nn.Conv2d(channels, _CHANNELS, kernel, padding=padding, bias=False),  # the norm cancels a bias
                _BatchNorm(_CHANNELS),
                nn.MaxPool2d(pool, ceil_mode=True),
                nn.ReLU(inplace=True),
                Dropout(dropout),
            ]
            channels, height, width = _CHANNELS, math.ceil(height / pool[0]), math.ceil(width / pool[1])
        self.blocks = nn.Sequential(*layers).to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        flat = channels * height * width
        self.output = nn.Identity() if flat == WIDTH else nn.Linear(flat, WIDTH)

    def forward(self, frames: Tensor) -> Tensor:
        frames = frames if frames.ndim == 4 else frames.unsqueeze(2)
        return self.output(self.blocks(frames.contiguous(memory_format=torch.channels_last)).flatten(1))


class Dropout(nn.Dropout):
    """On the CPU, draws four 16-bit decisions from each random number: torch's own generator is the slow part."""

    def forward(self, x: Tensor) -> Tensor:
        if not self.training or not self.p or x.device.type != "cpu":
            return super().forward(x)
        bits = torch.empty(-(-x.numel() // 4), dtype=torch.int64).random_(-(2**63), None).view(torch.int16)
        kept = (bits[: x.numel()] >= round(self.p * 2**16) - 2**15).to(x.dtype).div_(1 - self.p)
        return x * kept.as_strided(x.shape, torch.empty_like(x, device="meta").stride())


class _BatchNorm(nn.BatchNorm2d):
    """Uses its running statistics on a batch of one value per channel, where torch's raises."""

    def forward(self, x: Tensor) -> Tensor:
        if x.numel() == x.shape[1]:
            return nn.functional.batch_norm(x, self.running_mean, self.running_var, self.weight, self.bias)
        return super().forward(x)


class DenseEncoder(nn.Sequential):
    """One hidden layer over the flattened frame, `(frames, *shape) -> (frames, 64)`."""

    def __init__(self, shape: Sequence[int], *, dropout: float = 0.1) -> None:
        super().__init__(nn.Flatten(), Dropout(dropout), nn.Linear(math.prod(shape), WIDTH), nn.ELU())


class MeanEncoders(nn.ModuleDict):
    """For each modality m, h_m = the mean of ReLU(W_m x + b_m) over its frames x that count. An absent one gives 0."""

    def __init__(self, widths: Mapping[str, int], hidden: int, dropout: float) -> None:
        super().__init__({name: nn.Linear(width, hidden) for name, width in widths.items()})
        self.dropout = dropout

    def forward(self, frames: ByModality, masks: ByModality) -> Tensor:
        """Returns `(batch, modalities, hidden)`."""
        means = [masked_mean(layer(zeroed(frames[m], masks[m])).relu(), masks[m]) for m, layer in self.items()]
        return nn.functional.dropout(torch.stack(means, dim=1), self.dropout, self.training)

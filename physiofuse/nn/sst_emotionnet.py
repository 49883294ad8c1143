"""SST-EmotionNet (Jia et al., 2020): two 3-D DenseNets with attention, on scalp maps over bands and over time."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from physiofuse.nn.bilstm import full_precision_on_cpu

_BLOCKS = 3


class SstNetwork(nn.Module):
    """`entropy` `(batch, channels, bands)` and `signals` `(batch, channels, steps)` to logits.

    `topomap` draws `(..., channels)` as `(..., size, size)`. A volume is `(batch, width, bands or steps, size, size)`.
    """

    def __init__(
        self, topomap: nn.Module, size: int, bands: int, steps: int, n_classes: int, *, growth: int, dropout: float
    ) -> None:
        super().__init__()
        self.topomap = topomap
        wide = nn.Conv3d(1, 4 * growth, (3, 5, 5), (1, 2, 2), (1, 2, 2), bias=False)
        stems = {
            "entropy": nn.Conv3d(1, 2 * growth, (1, 3, 3), padding=(0, 1, 1), bias=False),
            "signals": nn.Sequential(wide, *_activated(4 * growth), nn.MaxPool3d(2, ceil_mode=True)),
        }
        spectral, first = _dense_net(2 * growth, bands, size, layers=2, growth=growth, keep=0.5)
        temporal, second = _dense_net(4 * growth, _half(steps), _half(_half(size)), layers=3, growth=2 * growth, keep=1)
        self.streams = nn.ModuleDict(
            {name: nn.Sequential(stems[name], *rest) for name, rest in zip(stems, (spectral, temporal), strict=True)}
        )
        self.fusion = nn.Sequential(nn.Linear(first + second, 50), nn.Dropout(dropout))
        self.output = nn.Linear(50, n_classes)
        self.streams.to(memory_format=torch.channels_last_3d)  # type: ignore[call-overload]

    def embed(self, batch: Mapping[str, Tensor]) -> Tensor:
        volumes = [stream(self.topomap(batch[name].mT)[:, None]) for name, stream in self.streams.items()]
        return self.fusion(torch.cat([volume.mean(dim=(2, 3, 4)) for volume in volumes], dim=1))

    def forward(self, batch: Mapping[str, Tensor]) -> Tensor:
        return self.output(self.embed(batch))


def _dense_net(
    width: int, depth: int, size: int, *, layers: int, growth: int, keep: float
) -> tuple[list[nn.Module], int]:
    """The blocks and the transitions between them, and the width that they end with."""
    parts: list[nn.Module] = []
    for block in range(_BLOCKS):
        if block:
            kept = int(width * keep)
            parts += [*_activated(width), _Halving(), nn.Conv3d(width, kept, 1, bias=False)]
            width, depth, size = kept, _half(depth), _half(size)
            parts.append(_Attention(depth, size))
        parts += [_DenseLayer(width + number * growth, growth) for number in range(layers)]
        width += layers * growth
    return [*parts, *_activated(width)], width


class _DenseLayer(nn.Module):
    def __init__(self, width: int, growth: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            *_activated(width),
            nn.Conv3d(width, 4 * growth, 1, bias=False),
            *_activated(4 * growth),
            nn.Conv3d(4 * growth, growth, (1, 3, 3), padding=(0, 1, 1), bias=False),
            _FullPrecisionConv3d(growth, growth, (3, 1, 1), padding=(1, 0, 0), bias=False),
        )

    def forward(self, volume: Tensor) -> Tensor:
        return torch.cat([volume, self.layers(volume)], dim=1)


class _FullPrecisionConv3d(nn.Conv3d):
    """On some CPUs, oneDNN's bfloat16 gradient is garbage where a kernel is deeper than its volume."""

    def forward(self, volume: Tensor) -> Tensor:
        with full_precision_on_cpu():
            return super().forward(volume.float())


class _Halving(nn.Module):
    """Average pooling by 2. It commutes with a transition's convolution, which after it costs an eighth."""

    def forward(self, volume: Tensor) -> Tensor:
        kernel = [min(2, length) for length in volume.shape[2:]]
        return nn.functional.avg_pool3d(volume.float(), kernel, ceil_mode=True)  # the CPU has none for bfloat16


class _Attention(nn.Module):
    """A gate for each position, and one for each band or step."""

    def __init__(self, depth: int, size: int) -> None:
        super().__init__()
        self.positions, self.depths = nn.Linear(size * size, size * size), nn.Linear(depth, depth)

    def forward(self, volume: Tensor) -> Tensor:
        mean = volume.mean(dim=1).flatten(2)
        gates = self.depths(mean.mean(dim=2)).sigmoid()[..., None] * self.positions(mean.mean(dim=1)).sigmoid()[:, None]
        return volume * gates.unflatten(2, volume.shape[3:])[:, None]


def _activated(width: int) -> list[nn.Module]:
    # Through thirty of these, statistics that lag behind the weights spoil the predictions of a short training.
    return [nn.BatchNorm3d(width, momentum=0.3), nn.ReLU(inplace=True)]


def _half(length: int) -> int:
    return (length + 1) // 2

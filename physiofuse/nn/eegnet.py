"""EEGNet (Lawhern et al., 2018, Table 2)."""

from torch import Tensor, nn
from torch.nn import functional

_POOLS = 4, 8


class EEGNet(nn.Module):
    """`(batch, n_chans, n_times) -> (batch, n_outputs)`. `filters` is their F1, and `depth` their D.

    The temporal kernels last half a second. Spatial filters are held to a norm of 1, and the output's to 0.25.
    """

    def __init__(
        self, n_chans: int, n_times: int, sfreq: float, n_outputs: int, filters: int, depth: int, dropout: float
    ) -> None:
        super().__init__()
        steps = n_times // _POOLS[0] // _POOLS[1]
        if not steps:
            raise ValueError(f"EEGNet needs {_POOLS[0] * _POOLS[1]} samples")
        width = filters * depth
        self.temporal = nn.Sequential(*_in_time(1, filters, round(sfreq / 2)), nn.BatchNorm2d(filters))
        self.spatial = nn.Conv2d(filters, width, (n_chans, 1), groups=filters, bias=False)
        self.separable = nn.Sequential(
            *_pooled(width, _POOLS[0], dropout),
            *_in_time(width, width, 16),
            nn.Conv2d(width, width, 1, bias=False),
            *_pooled(width, _POOLS[1], dropout),
            nn.Flatten(),
        )
        self.final_layer = nn.Linear(width * steps, n_outputs)

    def forward(self, signals: Tensor) -> Tensor:
        filtered = self.temporal(signals[:, None])
        mixed = functional.conv2d(filtered, _within(self.spatial.weight, 1.0), groups=self.spatial.groups)
        return functional.linear(self.separable(mixed), _within(self.final_layer.weight, 0.25), self.final_layer.bias)


def _in_time(inputs: int, outputs: int, kernel: int) -> list[nn.Module]:
    """A convolution of each input by itself, which keeps the length."""
    kernel = max(kernel, 1)
    padding = nn.ZeroPad2d(((kernel - 1) // 2, kernel // 2, 0, 0))
    return [padding, nn.Conv2d(inputs, outputs, (1, kernel), groups=inputs, bias=False)]


def _pooled(width: int, pool: int, dropout: float) -> list[nn.Module]:
    return [nn.BatchNorm2d(width), nn.ELU(), nn.AvgPool2d((1, pool)), nn.Dropout(dropout)]


def _within(weight: Tensor, norm: float) -> Tensor:
    return weight.renorm(2, 0, norm)

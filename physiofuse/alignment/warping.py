"""Warping batches of sequences in a learnt canonical space (Liu et al., Algorithm 1).

Sequences lie end to end as `(frames, dim)` with their `lengths`, so that no statistic sees padding.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar, cast

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pad_sequence

from physiofuse.alignment.cca import canonical
from physiofuse.alignment.dtw import dtw_paths

_WIDEST_SEARCH = 20

Lengths = Sequence[int] | Tensor
Tensors = TypeVar("Tensors", bound=tuple[Tensor, ...])


@dataclass(frozen=True)
class Warp:
    """The constraints on a path, as in `dtw_paths`."""

    band_frames: int | None
    open_ends: bool
    step_penalty: float

    def paths(self, x: Tensor, y: Tensor, lengths: Sequence[int]) -> list[Tensor]:
        return dtw_paths(
            padded(x, lengths),
            padded(y, lengths),
            lengths=list(lengths),
            band_frames=self.band_frames,
            open_ends=self.open_ends,
            step_penalty=self.step_penalty,
        )

    def matched(self, x: Tensor, y: Tensor, lengths: Sequence[int]) -> tuple[Tensor, Tensor]:
        """The rows of `x` and of `y` that the paths pair up."""
        paths, sizes = self.paths(*on_cpu((x, y)), lengths), torch.tensor(lengths)
        offsets = (sizes.cumsum(0) - sizes).repeat_interleave(torch.tensor(list(map(len, paths))))
        pairs = (torch.cat(paths) + offsets[:, None]).to(x.device)
        return pairs[:, 0], pairs[:, 1]


class CanonicalSpace(nn.Module):
    """Projections of two views onto their canonical directions, in which distances mean something.

    The CCA loss ignores any invertible map of either view, so DTW on the raw views would compare unrelated
    coordinates. Each direction is weighted by its correlation, and unrelated frames lie about 1 apart.
    """

    x_weights: Tensor
    y_weights: Tensor

    def __init__(self, x_dim: int, y_dim: int, dim: int) -> None:
        super().__init__()
        dim = min(dim, x_dim, y_dim)
        self.register_buffer("x_weights", torch.eye(x_dim, dim))
        self.register_buffer("y_weights", torch.eye(y_dim, dim))

    @torch.no_grad()
    def fit(self, x: Tensor, y: Tensor, ridge: float) -> None:
        """Set the projections from matched rows."""
        found, dim = canonical(x, y, ridge=ridge), self.x_weights.shape[1]
        weights = found.correlations[:dim] / (2 * found.correlations[:dim].square().sum() + 1e-12).sqrt()
        self.x_weights.copy_(found.x_weights[:, :dim] * weights, non_blocking=True)
        self.y_weights.copy_(found.y_weights[:, :dim] * weights, non_blocking=True)

    def forward(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        return (x.double() @ self.x_weights.double()).float(), (y.double() @ self.y_weights.double()).float()


def on_cpu(tensors: Tensors) -> Tensors:
    """Tensors of one type, brought back in one copy."""
    if tensors[0].device.type == "cpu":
        return tensors
    parts = torch.cat([tensor.flatten() for tensor in tensors]).cpu().split([tensor.numel() for tensor in tensors])
    return cast(Tensors, tuple(part.view(tensor.shape) for part, tensor in zip(parts, tensors, strict=True)))


def padded(sequences: Tensor, lengths: Sequence[int]) -> Tensor:
    """`(frames, dim) -> (batch, longest, dim)`."""
    return pad_sequence(list(sequences.split(list(lengths))), batch_first=True)


def centred(sequences: Tensor, lengths: Lengths, counts: Tensor | None = None) -> Tensor:
    """Each sequence less its own mean: what differs between subjects says nothing about timing.

    Values that are NaN, or where `counts` is False, play no part and become 0.
    """
    counts = ~sequences.isnan() if counts is None else counts
    values = sequences.nan_to_num() * counts
    return (values - _means(values, counts, lengths)) * counts


def standardised(sequences: Tensor, lengths: Lengths) -> Tensor:
    """As `centred`, and with a variance of 1 in each sequence."""
    values = centred(sequences, lengths)
    return values / (_means(values.square(), ~sequences.isnan(), lengths) + 1e-12).sqrt()


def _means(values: Tensor, counts: Tensor, lengths: Lengths) -> Tensor:
    """For each frame, the mean of its sequence."""
    sizes = torch.as_tensor(lengths).to(values.device)
    owners = torch.repeat_interleave(sizes, output_size=len(values))
    sums, numbers = (
        part.new_zeros(len(lengths), *part.shape[1:]).index_add(0, owners, part) for part in (values, counts.to(values))
    )
    return (sums / numbers.clamp(min=1)).index_select(0, owners)


def smoothed(sequences: Tensor, lengths: Sequence[int], sigma: float) -> Tensor:
    """A Gaussian average over `sigma` frames, within each sequence."""
    radius = min(round(3 * sigma), max(lengths))
    if not radius:
        return sequences
    offsets = torch.arange(-radius, radius + 1, device=sequences.device)
    kernel = torch.exp(-0.5 * (offsets / sigma) ** 2)
    stacked = padded(torch.cat([sequences, torch.ones_like(sequences[:, :1])], dim=1), lengths)
    sums = nn.functional.pad(stacked, (0, 0, radius, radius)).unfold(1, len(kernel), 1).mul(kernel).sum(dim=3)
    sums = sums[torch.arange(sums.shape[1]) < torch.tensor(lengths)[:, None]]
    return sums[:, :-1] / sums[:, -1:]


def shifted(x: Tensor, y: Tensor, lengths: Sequence[int], lag: int) -> tuple[Tensor, Tensor]:
    """The rows that match if `y` runs `lag` frames later than `x` in every sequence."""
    sizes = torch.tensor(lengths)
    left = sizes.cumsum(0).repeat_interleave(sizes) - torch.arange(len(x))
    rows = (left > abs(lag)).nonzero()[:, 0].to(x.device)
    return x.index_select(0, rows + max(-lag, 0)), y.index_select(0, rows + max(lag, 0))


def common_lag(x: Tensor, y: Tensor, lengths: Sequence[int], band_frames: int | None) -> int:
    """The one lag for all sequences under which a heavily regularised CCA finds the most.

    Warping from the plain diagonal can lock on to an oscillation half a period off, with its sign flipped.
    """
    reach = min(max(lengths) // 4, band_frames or _WIDEST_SEARCH)
    lags = sorted(range(-reach, reach + 1), key=abs)
    rows = (shifted(x, y, lengths, lag) for lag in lags)
    # Fewer rows inflate a correlation, so every lag gets the same number.
    count = sum(max(length - reach, 0) for length in lengths)
    strengths = [canonical(a[:count], b[:count], ridge=1.0).correlations[0] for a, b in rows]
    return lags[int(torch.stack(strengths).argmax())]


def correlation(x: Tensor, y: Tensor) -> Tensor:
    """Pearson's correlation of matched rows, pooled over the columns."""
    x, y = x - x.mean(dim=0), y - y.mean(dim=0)
    return (x * y).sum() / (x.square().sum() * y.square().sum() + 1e-24).sqrt()


def soft_matches(x: Tensor, y: Tensor, band_frames: int | None, gamma: float) -> Tensor:
    """The expected path of soft-DTW (Cuturi and Blondel, 2017) for `(frames, dim)` each; rows sum to 1."""
    from tslearn.metrics import SoftDTWLossPyTorch

    # The expected path is the gradient of the soft-DTW value with respect to the distances.
    with torch.inference_mode(False), torch.enable_grad(), _thread_count_kept():
        distances = torch.cdist(x.detach().double(), y.detach().double()).square()[None].clone().requires_grad_()
        band = {} if band_frames is None else {"global_constraint": "sakoe_chiba", "sakoe_chiba_radius": band_frames}
        value = SoftDTWLossPyTorch(gamma, dist_func=lambda *_: distances, **band)(x[None], y[None])
        expected = torch.autograd.grad(value.sum(), distances)[0][0].float()
    return expected / expected.sum(dim=1, keepdim=True).clamp(min=1e-30)


@contextmanager
def _thread_count_kept() -> Iterator[None]:
    """Starting numba's pool, as tslearn does, sets torch to every core. That would undo `OMP_NUM_THREADS`."""
    threads = torch.get_num_threads()
    try:
        yield
    finally:
        if torch.get_num_threads() != threads:
            torch.set_num_threads(threads)

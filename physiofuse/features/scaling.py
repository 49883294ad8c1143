"""Standardising features with the statistics of chosen frames."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

import torch
from torch import Tensor

_LIMIT = 8.0  # standard deviations; a loose electrode must not swamp a batch
_VALUES_AT_ONCE = 100_000


@dataclass(frozen=True)
class Scaler:
    """A mean and a standard deviation for each named feature that is scaled.

    NaN is a masked value. It is left out of the statistics, and stays NaN, as does all of a value never seen.
    """

    means: dict[str, Tensor]
    deviations: dict[str, Tensor]

    @classmethod
    def fit(cls, chunks: Iterable[Mapping[str, Tensor]], axes_of: Callable[[str], tuple[int, ...] | None]) -> "Scaler":
        """One pass over `chunks` of frames. `axes_of(name)` gives the axes to pool, or None to leave as is."""
        counts: dict[str, Tensor] = {}
        means: dict[str, Tensor] = {}
        squares: dict[str, Tensor] = {}
        for chunk in _joined(chunks):
            for name, values in chunk.items():
                axes = axes_of(name)
                if axes is None:
                    continue
                values = values.double()
                count = (~values.isnan()).sum(dim=axes, keepdim=True).double()
                mean = values.nansum(dim=axes, keepdim=True) / count.clamp(min=1)
                seen = counts.get(name, torch.zeros_like(count))
                shift, total = mean - means.get(name, mean), (seen + count).clamp(min=1)
                # The pairwise update of Chan et al., which stays exact when the mean dwarfs the spread.
                spread = (values - mean).square().nansum(dim=axes, keepdim=True)
                squares[name] = spread + shift**2 * seen * count / total + squares.get(name, 0.0)
                means[name] = mean - shift * seen / total
                counts[name] = seen + count
        deviations = {}
        for name, mean in means.items():
            deviation = (squares[name] / counts[name]).sqrt()
            deviations[name] = torch.where(deviation > 1e-6 * mean.abs() + 1e-30, deviation, 1.0).float()
        return cls({name: mean.where(counts[name] > 0, torch.nan).float() for name, mean in means.items()}, deviations)

    def scale(self, frames: Mapping[str, Tensor]) -> dict[str, Tensor]:
        return {
            name: (values - self.means[name]).div_(self.deviations[name]).clamp_(-_LIMIT, _LIMIT)
            if name in self.means
            else values
            for name, values in frames.items()
        }


def _joined(chunks: Iterable[Mapping[str, Tensor]]) -> Iterator[dict[str, Tensor]]:
    """Small chunks put end to end, since a short trial's statistics cost little but the calls."""
    waiting: list[Mapping[str, Tensor]] = []
    size = 0
    for chunk in chunks:
        if size > _VALUES_AT_ONCE:
            yield _end_to_end(waiting)
            waiting, size = [], 0
        waiting.append(chunk)
        size += sum(values.numel() for values in chunk.values())
    if waiting:
        yield _end_to_end(waiting)


def _end_to_end(chunks: list[Mapping[str, Tensor]]) -> dict[str, Tensor]:
    return {name: torch.cat([chunk[name] for chunk in chunks]) for name in chunks[0]}

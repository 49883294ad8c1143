"""What an example's frames come to, leaving out those that are masked."""

from collections.abc import Iterable, Mapping

import torch
from torch import Tensor


def unmasked(batch: Mapping[str, Tensor], names: Iterable[str]) -> dict[str, tuple[Tensor, Tensor]]:
    """Each feature as `(batch, steps, values)` with 0 for NaN, and `(batch, steps, 1)`: 1 where a frame counts."""
    found = {}
    for name in names:
        values = batch[name].flatten(2).float()
        inside = torch.arange(values.shape[1], device=values.device) < batch["lengths"][:, None]
        mask = (inside & ~values.sum(dim=2).isnan()).float()[..., None]
        found[name] = values.nan_to_num() * mask, mask
    return found


def summary(values: Tensor, mask: Tensor) -> Tensor:
    """The mean and the standard deviation over the frames that count, `(batch, 2, values)`. 0 if none does."""
    count = mask.sum(dim=1).clamp(min=1)
    mean = values.sum(dim=1) / count
    return torch.stack([mean, (values.square().sum(dim=1) / count - mean.square()).clamp(min=0).sqrt()], dim=1)

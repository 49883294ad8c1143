"""Frames and masks: the inputs of every fusion network, and averages that leave masked steps out.

`frames[modality]` is `(batch, steps, width)`, and `masks[modality]` a boolean `(batch, steps)` that is true where a
step counts. A masked value may be NaN, so multiplying it by 0 is not enough to remove it.
"""

from collections.abc import Iterable, Mapping

import torch
from torch import Tensor, nn

ByModality = Mapping[str, Tensor]


def frames_and_masks(batch: Mapping[str, Tensor], names: Iterable[str]) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
    """Take apart a batch that has `lengths`, and each feature as `(batch, steps, ...)` with NaN in masked frames."""
    frames, masks = {}, {}
    for name in names:
        values = batch[name].flatten(2).float()
        is_inside = torch.arange(values.shape[1], device=values.device) < batch["lengths"][:, None]
        masks[name] = is_inside & ~values.sum(dim=2).isnan()
        frames[name] = values.nan_to_num().mul_(masks[name][..., None].float())  # faster than `zeroed`
    return frames, masks


def zeroed(values: Tensor, mask: Tensor) -> Tensor:
    """`values`, `(..., width)`, with 0 wherever `mask`, `(...)`, is false."""
    return torch.where(mask[..., None], values, 0)


def masked_mean(values: Tensor, mask: Tensor) -> Tensor:
    """The mean of `(..., steps, width)` over the steps that count, `(..., width)`. It is 0 if none does."""
    return zeroed(values, mask).sum(dim=-2) / mask.sum(dim=-1, keepdim=True).clamp(min=1)


def mean_and_spread(values: Tensor, mask: Tensor) -> Tensor:
    """The mean and the standard deviation over the steps that count, `(batch, 2, width)`. Both are 0 if none does.

    `values`, `(batch, steps, width)`, must be `zeroed` already.
    """
    weights = mask[..., None].to(values.dtype)
    counts = weights.sum(dim=1).clamp(min=1)
    mean = values.sum(dim=1) / counts
    variance = (values - mean[:, None]).mul_(weights).square_().sum(dim=1) / counts
    return torch.stack([mean, variance.sqrt()], dim=1)


def nan_if_absent(summaries: Tensor, mask: Tensor) -> Tensor:
    """`(batch, summaries, width)`, with NaN for an example in which no step counts."""
    return torch.where(mask.any(dim=1)[:, None, None], summaries, torch.nan)


def masked_softmax(scores: Tensor, mask: Tensor, dim: int) -> Tensor:
    """A softmax over the entries that count. It is 0 for the others, and for all where none counts."""
    return scores.masked_fill(~mask, torch.finfo(scores.dtype).min).softmax(dim) * mask


def presence(masks: ByModality, names: Iterable[str]) -> Tensor:
    """Whether each modality has any step that counts, `(batch, modalities)`."""
    return torch.stack([masks[name].any(dim=1) for name in names], dim=1)


def any_modality(masks: ByModality) -> Tensor:
    """The steps at which some modality counts, `(batch, steps)`."""
    return torch.stack(list(masks.values())).any(dim=0)


def unpadded_lengths(masks: ByModality) -> Tensor:
    """The number of steps up to the last at which some modality counts, `(batch,)`. It is at least 1."""
    counts = any_modality(masks)
    return (counts * torch.arange(1, counts.shape[1] + 1, device=counts.device)).amax(dim=1).clamp(min=1)


def pooled(values: Tensor, mask: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """The masked mean of every `size` steps, and its mask."""
    padding = -values.shape[1] % size
    values = nn.functional.pad(values, (0, 0, 0, padding)).unflatten(1, (-1, size))
    mask = nn.functional.pad(mask, (0, padding)).unflatten(1, (-1, size))
    return masked_mean(values, mask), mask.any(dim=2)

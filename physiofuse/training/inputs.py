"""From a batch to the arguments of a network. In training, a fusion network's frames are varied on the way."""

from collections.abc import Iterable, Mapping
from typing import Any

import torch
from torch import Tensor, nn

from physiofuse.features.history import PAST
from physiofuse.nn.masking import frames_and_masks, masked_mean, presence
from physiofuse.training.packed import Batch

_PAST_LIMIT = 4.0


class Inputs(nn.Module):
    """Gives the network the batch as it is."""

    def forward(self, batch: Batch) -> tuple[Any, ...]:
        return (batch,)

    def adapt(self, batches: Iterable[Batch], subjects: Tensor, classes: Tensor) -> None:
        """Called before training with all training examples in order, and each one's subject and class number."""


class FusionInputs(Inputs):
    """Gives any fusion network its `frames` and `masks`.

    To prepare for new people and lost sensors, each training example is shifted by `offset` times a draw from how
    people differ, and loses each modality with the chance `modality_dropout`. `shuffle` is the paper's random fusion.

    Under history, each frame is followed by its example's `summaries` of the past, each as wide as the frame and
    scaled to a root mean square of 1. Training draws one of the example's cuts of the past anew in each step.
    """

    people: Tensor
    past_scale: Tensor

    def __init__(
        self, widths: Mapping[str, int], offset: float, modality_dropout: float, shuffle: bool, summaries: int = 0
    ) -> None:
        super().__init__()
        self.widths, self.offset, self.modality_dropout, self.shuffle = dict(widths), offset, modality_dropout, shuffle
        self.register_buffer("people", torch.zeros(1, sum(widths.values())), persistent=False)
        self.summaries = summaries
        self.register_buffer("past_scale", torch.ones(summaries * sum(widths.values())), persistent=bool(summaries))

    def forward(self, batch: Batch) -> tuple[Any, ...]:
        frames, masks = self.varied(batch)
        for name, past in self.pasts(batch).items():
            frames[name] = torch.cat([frames[name], past[:, None] * masks[name][..., None]], dim=2)
        return frames, masks

    def varied(self, batch: Batch) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
        """The frames and masks without any past. In training, they have their offsets and lost modalities."""
        frames, masks = frames_and_masks(self._shuffled(batch) if self.shuffle else batch, self.widths)
        if self.training and (self.offset or self.modality_dropout):
            self._vary(frames, masks)
        return frames, masks

    def pasts(self, batch: Batch) -> dict[str, Tensor]:
        """Each modality's scaled summaries of the past, `(batch, summaries * width)`. Empty without history."""
        if not self.summaries:
            return {}
        cuts = torch.cat([batch[name + PAST] for name in self.widths], dim=2)
        if self.training:
            cuts = cuts.take_along_dim(torch.randint(cuts.shape[1], (len(cuts), 1, 1), device=cuts.device), dim=1)
        scaled = (cuts[:, 0] / self.past_scale).clamp(-_PAST_LIMIT, _PAST_LIMIT)
        sizes = [self.summaries * width for width in self.widths.values()]
        return dict(zip(self.widths, scaled.split(sizes, dim=1), strict=True))

    def _vary(self, frames: dict[str, Tensor], masks: dict[str, Tensor]) -> None:
        offsets = self._offsets(len(next(iter(masks.values())))).split(list(self.widths.values()), dim=1)
        is_kept = self._kept(presence(masks, self.widths)).unbind(dim=1)
        for name, offset, keep in zip(self.widths, offsets, is_kept, strict=True):
            masks[name] = masks[name] & keep[:, None]
            frames[name] = (frames[name] + offset[:, None]) * masks[name][..., None].float()  # they hold no NaN

    def adapt(self, batches: Iterable[Batch], subjects: Tensor, classes: Tensor) -> None:
        """Learn `people`: how each subject's mean frame departs from that of the others, whatever the class.

        Also learn the scale of the past's summaries.
        """
        rows, pasts = [], []
        for batch in batches:
            frames, masks = frames_and_masks(batch, self.widths)
            means = [masked_mean(frames[m], masks[m]).where(masks[m].any(1, keepdim=True), torch.nan) for m in frames]
            rows.append(torch.cat(means, dim=1))
            if self.summaries:
                pasts.append(torch.cat([batch[name + PAST] for name in self.widths], dim=2).flatten(0, 1))
        if pasts:
            sizes = torch.cat(pasts).square().mean(dim=0).sqrt()
            self.past_scale = sizes.where(sizes > 1e-6, torch.inf)  # a summary that training never saw stays 0
        examples = torch.cat(rows)
        people = _group_means(examples - _group_means(examples, classes)[classes], subjects)
        self.people = (people - people.nanmean(dim=0)).nan_to_num()

    def _offsets(self, count: int) -> Tensor:
        """Half of an offset's variance mixes the training subjects' own, and half is drawn apart for each value."""
        mixed = self.people.new_empty(count, len(self.people)).normal_() @ self.people / len(self.people) ** 0.5
        apart = torch.randn_like(mixed) * self.people.square().mean(dim=0).sqrt()
        return self.offset * 0.5**0.5 * (mixed + apart)

    def _kept(self, is_present: Tensor) -> Tensor:
        """An example that would lose every modality loses none."""
        is_kept = is_present & (torch.rand(is_present.shape, device=is_present.device) >= self.modality_dropout)
        return torch.where(is_kept.any(dim=1, keepdim=True), is_kept, is_present)

    def _shuffled(self, batch: Batch) -> Batch:
        """Each modality's frames in a random order. Evaluation has a fixed order, so that predictions repeat."""
        lengths, first = batch["lengths"], batch[next(iter(self.widths))]
        steps = torch.arange(first.shape[1], device=first.device)[:, None]
        if self.training:
            keys = torch.rand(*first.shape[:2], len(self.widths), device=first.device)
        else:
            columns = torch.arange(len(self.widths), device=first.device)
            keys = (steps + 7 * columns + 3) ** 2 * (7919 + 1009 * columns) % 10007 / 10007
        orders = (keys + (steps >= lengths[:, None, None])).argsort(dim=1, stable=True).split(1, dim=2)
        pairs = zip(self.widths, orders, strict=True)
        return batch | {name: batch[name].flatten(2).take_along_dim(order, dim=1) for name, order in pairs}


def _group_means(values: Tensor, groups: Tensor) -> Tensor:
    """The mean of each group's rows, leaving NaN out."""
    members = nn.functional.one_hot(groups).T.to(values.dtype)
    return members @ values.nan_to_num() / (members @ (~values.isnan()).to(values.dtype))

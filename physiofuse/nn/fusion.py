"""Fusion for people and sensors that training has not seen: a small ensemble over masked frames."""

import math
from collections.abc import Iterable, Mapping, Sequence

import torch
from torch import Tensor, nn

from physiofuse.nn.bilstm import MaxPoolBiLSTM
from physiofuse.nn.encoders import Dropout
from physiofuse.nn.summaries import summary, unmasked

_WIDTH, _SUMMARY_WIDTH, _SPREAD_NOISE = 32, 64, 0.3


class MaskedFusion(nn.Module):
    """Logits from `(batch, steps, ...)` frames of each modality, in which a masked frame is NaN.

    Three kinds of classifier learn apart, and their logits are averaged: a linear one and perceptrons on each
    value's mean and spread, and BiLSTMs on the fused frames. In training, every example gets another person's
    resting levels, as an `offset`, and loses each modality with the chance `modality_dropout`.

    `views` turn a modality's stored frame into what its encoder sees, and have that `shape`. The BiLSTMs take one
    step for every `pool` frames.
    """

    centre: Tensor
    scale: Tensor
    people: Tensor

    def __init__(
        self,
        views: Mapping[str, nn.Module],
        shapes: Mapping[str, Sequence[int]],
        n_classes: int,
        *,
        members: int,
        hidden: int,
        pool: int,
        dropout: float,
        offset: float,
        modality_dropout: float,
    ) -> None:
        super().__init__()
        self.pool, self.offset, self.modality_dropout = pool, offset, modality_dropout
        self.shapes = {name: tuple(shapes[name]) for name in views}
        self.sizes = [math.prod(shape) for shape in self.shapes.values()]
        self.encoders = nn.ModuleDict(
            {
                name: nn.Sequential(view, nn.Flatten(2), nn.Linear(math.prod(view.shape), members * _WIDTH))  # type: ignore[arg-type]
                for name, view in views.items()
            }
        )
        self.sequences = nn.ModuleList(MaxPoolBiLSTM(_WIDTH, hidden) for _ in range(members))
        self.sequence_outputs = nn.ModuleList(nn.Linear(2 * hidden, n_classes) for _ in range(members))
        self.summaries = nn.Linear(2 * sum(self.sizes), 4 * members * _SUMMARY_WIDTH)
        self.summary_outputs = nn.ModuleList(nn.Linear(_SUMMARY_WIDTH, n_classes) for _ in range(4 * members))
        self.linear_output = nn.Linear(2 * sum(self.sizes), n_classes)
        nn.init.zeros_(self.linear_output.weight)
        self.dropout = Dropout(dropout)
        self.register_buffer("centre", torch.zeros(2, sum(self.sizes)))
        self.register_buffer("scale", torch.ones(2, sum(self.sizes)))
        self.register_buffer("people", torch.zeros(1, sum(self.sizes)), persistent=False)

    @torch.no_grad()
    def adapt(self, batches: Iterable[Mapping[str, Tensor]], subjects: Tensor, targets: Tensor) -> None:
        """Learn from all training examples how their spreads vary, and how people differ whatever their class."""
        rows = []
        for batch in batches:
            parts = unmasked(batch, self.shapes).values()
            rows.append(torch.cat([summary(x, mask) / mask.amax(dim=1, keepdim=True) for x, mask in parts], dim=2))
        means, spreads = torch.cat(rows).unbind(dim=1)  # NaN where a modality is absent
        self.centre[1] = spreads.nanmean(dim=0).nan_to_num()
        self.scale[1] = (spreads - self.centre[1]).square().nanmean(dim=0).sqrt().nan_to_num().clamp(min=0.01)
        departures = means - _group_means(means, targets)[targets]
        people = _group_means(departures, subjects)
        self.people = (people - people.nanmean(dim=0)).nan_to_num()

    def votes(self, batch: Mapping[str, Tensor]) -> Tensor:
        """The logits of each classifier, `(classifiers, batch, classes)`."""
        summaries, states = self._encode(batch)
        hidden = self.dropout(self.summaries(summaries).relu()).split(_SUMMARY_WIDTH, dim=1)
        layers = [self.linear_output, *self.summary_outputs, *self.sequence_outputs]
        inputs = [summaries, *hidden, *map(self.dropout, states)]
        return torch.stack([layer(values) for layer, values in zip(layers, inputs, strict=True)])

    def forward(self, batch: Mapping[str, Tensor]) -> Tensor:
        kinds = self.votes(batch).split([1, len(self.summary_outputs), len(self.sequence_outputs)])
        return torch.stack([votes.mean(dim=0) for votes in kinds]).mean(dim=0)

    def embed(self, batch: Mapping[str, Tensor]) -> Tensor:
        summaries, states = self._encode(batch)
        return torch.cat([summaries, *states], dim=1)

    def _encode(self, batch: Mapping[str, Tensor]) -> tuple[Tensor, list[Tensor]]:
        lengths, parts = batch["lengths"], unmasked(batch, self.shapes)
        if self.training:
            parts = self._varied(parts)
        present = torch.cat([mask.amax(dim=1).expand(-1, x.shape[2]) for x, mask in parts.values()], dim=1)
        summaries = (torch.cat([summary(*part) for part in parts.values()], dim=2) - self.centre) / self.scale
        if self.training and self.offset:
            summaries[:, 1] += _SPREAD_NOISE * torch.randn_like(present)
        # The encoders are linear, so their sum over the modalities that count is one product.
        seen, weights = [], []
        for name, (x, mask) in parts.items():
            view, flatten, linear = self.encoders[name].children()
            seen += [flatten(view(x.unflatten(2, self.shapes[name]))), mask]
            weights += [linear.get_parameter("weight"), linear.get_parameter("bias")[:, None]]
        padded = nn.functional.pad(torch.cat(seen, dim=2), (0, 0, 0, -seen[0].shape[1] % self.pool))
        fused = nn.functional.linear(padded, torch.cat(weights, dim=1)).relu_()
        steps = (fused.unflatten(1, (-1, self.pool)).sum(dim=2) / self.pool).split(_WIDTH, dim=2)
        counts = (lengths + self.pool - 1) // self.pool
        states = [sequence(part, counts) for sequence, part in zip(self.sequences, steps, strict=True)]
        return (summaries * present[:, None]).flatten(1), states

    def _varied(self, parts: dict[str, tuple[Tensor, Tensor]]) -> dict[str, tuple[Tensor, Tensor]]:
        """Half of an offset's variance mixes the training subjects' own, and half is apart for each value."""
        masks = [mask for _, mask in parts.values()]
        size, people = len(masks[0]), self.people
        mixed = people.new_empty(size, len(people)).normal_() @ people / len(people) ** 0.5
        apart = torch.randn_like(mixed) * people.square().mean(dim=0).sqrt()
        offsets = (self.offset * 0.5**0.5 * (mixed + apart)).split(self.sizes, dim=1)
        present = torch.cat([mask.amax(dim=1) for mask in masks], dim=1)
        kept = present * (torch.rand_like(present) >= self.modality_dropout)
        kept = torch.where(kept.sum(dim=1, keepdim=True) > 0, kept, present)
        masks = [mask * keep[:, None, None] for mask, keep in zip(masks, kept.unbind(dim=1), strict=True)]
        changes = zip(parts.items(), offsets, masks, strict=True)
        return {name: ((x + shift[:, None]) * mask, mask) for (name, (x, _)), shift, mask in changes}


def _group_means(values: Tensor, groups: Tensor) -> Tensor:
    members = nn.functional.one_hot(groups).T.to(values.dtype)
    return members @ values.nan_to_num() / (members @ (~values.isnan()).to(values.dtype))

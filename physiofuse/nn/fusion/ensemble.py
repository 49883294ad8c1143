"""A linear classifier, perceptrons and the BiLSTM of Liu et al., averaged."""

import math
from collections.abc import Iterable

import torch
from torch import Tensor, nn

from physiofuse.nn.bilstm import MaxPoolBiLSTM
from physiofuse.nn.encoders import Dropout, Video, flat_videos
from physiofuse.nn.masking import ByModality, mean_and_spread, nan_if_absent, unpadded_lengths, zeroed

_FUSED_WIDTH, _PERCEPTRON_WIDTH = 32, 64
_LEAST_SCALE = 0.01


class Ensemble(nn.Module):
    """Three kinds of classifier learn apart, and y is the mean over the kinds of each kind's mean logits.

    They are a linear classifier and `4 * members` perceptrons on each value's mean and spread, and `members` BiLSTMs
    on ReLU(sum_m W_m X_m), averaged over every `pool` frames. In training, each spread gets noise of `spread_noise`.
    """

    channel_bound = ("summaries", "summary_outputs", "linear_output")
    centre: Tensor
    scale: Tensor

    def __init__(
        self,
        widths: dict[str, int],
        n_outputs: int,
        members: int,
        hidden: int,
        pool: int,
        dropout: float,
        spread_noise: float,
        videos: dict[str, Video] | None = None,
    ) -> None:
        super().__init__()
        self.pool, self.spread_noise, values = pool, spread_noise, sum(widths.values())
        self.encoders = nn.ModuleDict(
            {
                name: nn.Sequential(video, nn.Flatten(2), nn.Linear(math.prod(video.shape), members * _FUSED_WIDTH))
                for name, video in (videos or flat_videos(widths)).items()
            }
        )
        self.sequences = nn.ModuleList(MaxPoolBiLSTM(_FUSED_WIDTH, hidden) for _ in range(members))
        self.sequence_outputs = nn.ModuleList(nn.Linear(2 * hidden, n_outputs) for _ in range(members))
        self.summaries = nn.Linear(2 * values, 4 * members * _PERCEPTRON_WIDTH)
        self.summary_outputs = nn.ModuleList(nn.Linear(_PERCEPTRON_WIDTH, n_outputs) for _ in range(4 * members))
        self.linear_output = nn.Linear(2 * values, n_outputs)
        nn.init.zeros_(self.linear_output.weight)
        self.dropout = Dropout(dropout)
        self.register_buffer("centre", torch.zeros(2, values))
        self.register_buffer("scale", torch.ones(2, values))

    @torch.no_grad()
    def adapt(self, batches: Iterable[tuple[ByModality, ByModality]]) -> None:
        """Standardise the spreads by those of all training examples. The means are standardised already."""
        rows = []
        for frames, masks in batches:
            frames = self._zeroed(frames, masks)
            summaries = [nan_if_absent(mean_and_spread(frames[m], masks[m]), masks[m]) for m in self.encoders]
            rows.append(torch.cat(summaries, dim=2)[:, 1])
        spreads = torch.cat(rows)
        self.centre[1] = spreads.nanmean(dim=0).nan_to_num()
        self.scale[1] = (spreads - self.centre[1]).square().nanmean(dim=0).sqrt().nan_to_num().clamp(min=_LEAST_SCALE)

    def votes(self, frames: ByModality, masks: ByModality) -> Tensor:
        """The logits of each classifier, `(classifiers, batch, n_outputs)`."""
        frames = self._zeroed(frames, masks)
        summaries, states = self._summaries(frames, masks), self._states(frames, masks)
        hidden = self.dropout(self.summaries(summaries).relu()).split(_PERCEPTRON_WIDTH, dim=1)
        layers = [self.linear_output, *self.summary_outputs, *self.sequence_outputs]
        inputs = [summaries, *hidden, *map(self.dropout, states)]
        return torch.stack([layer(values) for layer, values in zip(layers, inputs, strict=True)])

    def forward(self, frames: ByModality, masks: ByModality) -> Tensor:
        kinds = self.votes(frames, masks).split([1, len(self.summary_outputs), len(self.sequence_outputs)])
        return torch.stack([votes.mean(dim=0) for votes in kinds]).mean(dim=0)

    def embed(self, frames: ByModality, masks: ByModality) -> Tensor:
        frames = self._zeroed(frames, masks)
        return torch.cat([self._summaries(frames, masks), *self._states(frames, masks)], dim=1)

    def _zeroed(self, frames: ByModality, masks: ByModality) -> ByModality:
        return {name: zeroed(frames[name], masks[name]) for name in self.encoders}

    def _summaries(self, frames: ByModality, masks: ByModality) -> Tensor:
        """Each value's mean, then each value's spread, `(batch, 2 * values)`. An absent modality's are 0."""
        summaries = torch.cat([mean_and_spread(frames[m], masks[m]) for m in self.encoders], dim=2)
        summaries = (summaries - self.centre) / self.scale
        if self.training and self.spread_noise:
            varies = self.scale[1] > _LEAST_SCALE  # unlike a summary of the past, which is the same in every frame
            summaries[:, 1] += self.spread_noise * torch.randn_like(summaries[:, 1]) * varies
        is_present = [masks[m].any(dim=1, keepdim=True).expand(-1, frames[m].shape[2]) for m in self.encoders]
        return (summaries * torch.cat(is_present, dim=1)[:, None]).flatten(1)

    def _states(self, frames: ByModality, masks: ByModality) -> list[Tensor]:
        """The output of each BiLSTM, `(batch, 2 * hidden)`."""
        # The encoders are linear, so their sum is one product. A mask, as an input, switches its modality's bias on.
        inputs, weights = [], []
        for name, encoder in self.encoders.items():
            video, flatten, linear = encoder.children()
            inputs += [flatten(video(frames[name])), masks[name][..., None].float()]
            assert isinstance(linear, nn.Linear)
            weights += [linear.weight, linear.bias[:, None]]
        padded = nn.functional.pad(torch.cat(inputs, dim=2), (0, 0, 0, -inputs[0].shape[1] % self.pool))
        fused = nn.functional.linear(padded, torch.cat(weights, dim=1)).relu_()
        steps = (fused.unflatten(1, (-1, self.pool)).sum(dim=2) / self.pool).split(_FUSED_WIDTH, dim=2)
        lengths = (unpadded_lengths(masks) + self.pool - 1) // self.pool
        return [sequence(part, lengths) for sequence, part in zip(self.sequences, steps, strict=True)]

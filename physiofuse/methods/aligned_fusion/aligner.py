"""The alignment model (Liu et al., section IV): encoders, and a canonical space per pair of modalities."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal

import torch
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor, nn

from physiofuse.alignment.warping import CanonicalSpace, Warp, centred, smoothed
from physiofuse.features.examples import Frames
from physiofuse.features.video import Video
from physiofuse.methods.loop import Batch, batches, device_of
from physiofuse.nn.encoders import WIDTH, DenseEncoder, FrameEncoder
from physiofuse.settings import Settings, Share

Views = dict[str, tuple[Tensor, Tensor]]


class AlignerSettings(Settings):
    """The `method.aligner` keys, which `conf/method/aligned_fusion.yaml` explains."""

    kind: Literal["deep_cca", "soft_dtw", "ctw"]
    encoder: Literal["cnn", "dense"]
    dim: PositiveInt | None
    space: Literal["canonical", "raw"]
    centre: bool
    band_s: PositiveFloat | None
    open_ends: bool
    step_penalty: NonNegativeFloat
    refine_s: NonNegativeFloat
    ridge: NonNegativeFloat
    gamma: PositiveFloat
    dropout: Share
    lr: PositiveFloat
    epochs: PositiveInt
    warmup_epochs: NonNegativeInt
    warmup_blur_s: NonNegativeFloat


def collate_sequences(items: Sequence[Frames]) -> Batch:
    """Frames end to end, with the length of each sequence."""
    batch = {name: torch.cat([item[name] for item in items]) for name in items[0]}
    return {**batch, "lengths": torch.tensor([len(next(iter(item.values()))) for item in items])}


class Aligner(nn.Module):
    """Embeds each modality beside the first, which is the time reference."""

    def __init__(
        self, videos: Mapping[str, Video], stored: Mapping[str, Sequence[int]], settings: AlignerSettings, hop_s: float
    ) -> None:
        super().__init__()
        self.settings, self.hop_s = settings, hop_s
        self.reference, *self.others = videos
        band = None if settings.band_s is None else math.ceil(settings.band_s / hop_s)
        self.warp = Warp(band, settings.open_ends, settings.step_penalty)
        self.encoders = nn.ModuleDict({name: self._encoder(videos[name], stored[name]) for name in videos})
        widths = {name: math.prod(stored[name]) if settings.kind == "ctw" else WIDTH for name in videos}
        self.heads, self.spaces = nn.ModuleDict(), nn.ModuleDict()
        for name in self.others:
            dims = [widths[self.reference], widths[name]]
            if settings.dim and settings.kind != "ctw":
                self.heads[name] = nn.ModuleList(nn.Linear(dim, settings.dim, bias=False) for dim in dims)
                dims = [settings.dim] * 2
            self.spaces[name] = CanonicalSpace(dims[0], dims[1], settings.dim or WIDTH)

    def _encoder(self, video: Video, stored: Sequence[int]) -> nn.Module:
        if self.settings.kind == "ctw":
            return nn.Flatten()
        if self.settings.encoder == "dense":
            return DenseEncoder(stored, dropout=self.settings.dropout)
        return nn.Sequential(video, FrameEncoder(video.shape, dropout=self.settings.dropout))

    def forward(self, batch: Batch, lengths: Sequence[int]) -> Views:
        """For each other modality, the reference's embedding and its own, `(frames, dim)` each."""
        codes = {}
        for name, encoder in self.encoders.items():
            frames = centred(batch[name], lengths) if self.settings.centre else batch[name]
            code = encoder(frames).float()
            codes[name] = centred(code, lengths) if self.settings.centre else code
        views = {}
        for name in self.others:
            x, y = codes[self.reference], codes[name]
            if name in self.heads:
                x_head, y_head = self.heads[name].children()
                x, y = x_head(x).float(), y_head(y).float()
            views[name] = x, y
        return views

    def space(self, name: str) -> CanonicalSpace:
        space = self.spaces[name]
        assert isinstance(space, CanonicalSpace)
        return space

    def project(self, name: str, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        """The coordinates in which DTW measures distance."""
        return self.space(name)(x, y) if self.settings.space == "canonical" else (x, y)

    def blur(self, x: Tensor, y: Tensor, lengths: Sequence[int]) -> tuple[Tensor, Tensor]:
        """Both views smoothed in time, so that the diagonal pairs related frames whatever the lag."""
        sigma = self.settings.warmup_blur_s / self.hop_s
        return smoothed(x, lengths, sigma), smoothed(y, lengths, sigma)

    @torch.no_grad()
    def embed(self, sequences: Sequence[Frames]) -> tuple[Views, list[int]]:
        """`forward` over any number of sequences, in evaluation mode."""
        self.eval()
        parts, lengths = [], []
        for batch in batches(sequences, collate_sequences, device_of(self), size=16):
            lengths += (sizes := batch["lengths"].tolist())
            parts.append(self(batch, sizes))
        return {
            name: (torch.cat([part[name][0] for part in parts]), torch.cat([part[name][1] for part in parts]))
            for name in self.others
        }, lengths

    def fit_spaces(self, sequences: Sequence[Frames], *, rounds: int, from_diagonal: bool) -> None:
        """Canonical time warping on the embeddings: alternate between paths and projections."""
        views, lengths = self.embed(sequences)
        for name, (x, y) in views.items():
            if from_diagonal:
                self.space(name).fit(*self.blur(x, y, lengths), self.settings.ridge)
            for _ in range(rounds):
                rows, columns = self.warp.matched(*self.project(name, x, y), lengths)
                self.space(name).fit(x[rows], y[columns], self.settings.ridge)

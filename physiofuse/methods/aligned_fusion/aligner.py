"""The alignment model (Liu et al., section IV): encoders, and a canonical space per pair of modalities."""

import math
from collections.abc import Container, Mapping, Sequence
from typing import Literal, Self

import numpy as np
import torch
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator
from torch import Tensor, nn

from physiofuse.alignment.warping import (
    CanonicalSpace,
    Lengths,
    Warp,
    centred,
    common_lag,
    padded,
    shifted,
    smoothed,
    standardised,
)
from physiofuse.nn.encoders import WIDTH, DenseEncoder, FrameEncoder, Video
from physiofuse.support.settings import Settings, Share
from physiofuse.training.feeding import batches
from physiofuse.training.loop import device_of
from physiofuse.training.packed import Batch, EndToEnd

_GUESS_FROM = 64  # sequences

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
    ctw_ridge: NonNegativeFloat
    gamma: PositiveFloat
    dropout: Share
    lr: PositiveFloat
    epochs: PositiveInt
    warmup_epochs: NonNegativeInt
    warmup_blur_s: NonNegativeFloat
    batch_size: PositiveInt | None
    least_coupling: Share | None
    paths: Literal["epoch", "step"]
    keep_linear: bool
    least_wander_z: NonNegativeFloat | None

    @model_validator(mode="after")
    def _one_width(self) -> Self:
        if self.kind == "ctw" and self.space == "raw":
            raise ValueError("kind=ctw has no encoders to give the views one width, so it needs space=canonical")
        return self


def _beat_view(frames: Tensor, lengths: Lengths) -> Tensor:
    """Small beside the step penalty: a few early beats decide the lag, and must not each pull the path their way."""
    values = frames.flatten(1)
    return torch.cat([standardised(values[:, :1], lengths), centred(values[:, 1:2], lengths)], dim=1) / 5.5


class Aligner(nn.Module):
    """Embeds each modality beside the first, which is the time reference.

    A masked frame is NaN, and is embedded at the centre, where it favours no lag. If the reference and another are
    both among `beats`, the first two values of their frames are the same things, and are compared with nothing
    to learn. `idle` marks the others that showed no coupling, and stay at equal times. Under `keep_linear`, `linear`
    is the linear aligner from which training starts, and it stays in use unless the encoders do better.
    """

    idle: Tensor
    is_linear: Tensor

    def __init__(
        self,
        videos: Mapping[str, Video],
        settings: AlignerSettings,
        hop_s: float,
        beats: Container[str] = (),
    ) -> None:
        super().__init__()
        self.settings, self.hop_s = settings, hop_s
        self.reference, *self.others = videos
        self.direct = [name for name in self.others if name in beats and self.reference in beats]
        band = None if settings.band_s is None else math.ceil(settings.band_s / hop_s)
        self.warp = Warp(band, settings.open_ends, settings.step_penalty)
        learnt = [name for name in self.others if name not in self.direct]
        encoded = [self.reference, *learnt] if learnt else []
        self.encoders = nn.ModuleDict({name: self._encoder(videos[name]) for name in encoded})
        widths = {name: math.prod(videos[name].stored) if settings.kind == "ctw" else WIDTH for name in videos}
        self.heads, self.spaces = nn.ModuleDict(), nn.ModuleDict()
        for name in self.others:
            dims = [2, 2] if name in self.direct else [widths[self.reference], widths[name]]
            if settings.dim and settings.kind != "ctw" and name in learnt:
                self.heads[name] = nn.ModuleList(nn.Linear(dim, settings.dim, bias=False) for dim in dims)
                dims = [settings.dim] * 2
            self.spaces[name] = CanonicalSpace(dims[0], dims[1], 2 if name in self.direct else settings.dim or WIDTH)
        stored_too = settings.least_coupling is not None
        self.register_buffer("idle", torch.zeros(len(self.others), dtype=torch.bool), persistent=stored_too)
        self.linear = None
        if settings.keep_linear and settings.kind != "ctw" and learnt:
            self.linear = self.linear_twin({name: video.stored for name, video in videos.items()})
            self.register_buffer("is_linear", torch.tensor(False))

    def in_use(self) -> "Aligner":
        """The aligner that finds the paths: this one, or its linear start."""
        return self.linear if self.linear is not None and self.is_linear else self

    def active(self) -> list[str]:
        """The others that are aligned."""
        return [name for name, idle in zip(self.others, self.idle.tolist(), strict=True) if not idle]

    def linear_twin(self, stored: Mapping[str, Sequence[int]]) -> "Aligner":
        """An unfitted aligner for the same frames by canonical time warping, which takes a moment to fit."""
        videos = {name: Video(stored[name]) for name in (self.reference, *self.others)}
        settings = self.settings.replace(kind="ctw", space="canonical")
        twin = Aligner(videos, settings, self.hop_s, [self.reference, *self.direct])
        return twin.to(device_of(self))

    def learning(self) -> list[str]:
        """The others for which there is something to fit."""
        return [name for name in self.active() if name not in self.direct]

    def _encoder(self, video: Video) -> nn.Module:
        if self.settings.kind == "ctw":
            return nn.Flatten()
        if self.settings.encoder == "dense":
            return DenseEncoder(video.stored, dropout=self.settings.dropout)
        return nn.Sequential(video, FrameEncoder(video.shape, dropout=self.settings.dropout))

    def forward(self, batch: Batch, lengths: Lengths, others: Sequence[str] | None = None) -> Views:
        """For each of `others`, by default all, the reference's embedding and its own, `(frames, dim)` each."""
        others, codes, views = self.others if others is None else others, {}, {}
        learnt = [name for name in others if name not in self.direct]
        for name in [self.reference, *learnt] if learnt else []:
            masked = batch[name].flatten(1).sum(dim=1, keepdim=True).isnan()
            frames = centred(batch[name], lengths) if self.settings.centre else batch[name].nan_to_num()
            code = self.encoders[name](frames.flatten(1)).float()
            codes[name] = centred(code, lengths, ~masked) if self.settings.centre else code * ~masked
        for name in others:
            if name in self.direct:
                x, y = (_beat_view(batch[key], lengths) for key in (self.reference, name))
            else:
                x, y = codes[self.reference], codes[name]
            if name in self.heads:
                x_head, y_head = self.heads[name].children()
                x, y = x_head(x).float(), y_head(y).float()
            views[name] = x, y
        return views

    def paths(self, name: str, x: Tensor, y: Tensor, lengths: Sequence[int]) -> list[Tensor]:
        """The path of each pair of projected sequences. It is straight if `name` is idle or either is all masked."""
        straight = [torch.arange(length, device=x.device)[:, None].expand(-1, 2) for length in lengths]
        if name not in self.active():
            return straight
        has_values = torch.stack([padded(view, lengths).flatten(1).any(dim=1) for view in (x, y)]).all(dim=0).tolist()
        found = zip(self.warp.paths(x, y, lengths), straight, has_values, strict=True)
        return [path if is_warped else diagonal for path, diagonal, is_warped in found]

    def space(self, name: str) -> CanonicalSpace:
        space = self.spaces[name]
        assert isinstance(space, CanonicalSpace)
        return space

    def project(self, name: str, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        """The coordinates in which DTW measures distance."""
        return self.space(name)(x, y) if self.settings.space == "canonical" else (x, y)

    def first_guess(self, sequences: EndToEnd) -> dict[str, int]:
        """For each other modality, the lag in frames from which training starts."""
        batch = sequences.batch(np.arange(0, len(sequences), -(-len(sequences) // _GUESS_FROM)))
        lengths = batch.pop("lengths").tolist()
        flat = {name: centred(frames.to(device_of(self)).flatten(1), lengths) for name, frames in batch.items()}
        band = self.warp.band_frames
        return {name: common_lag(flat[self.reference], flat[name], lengths, band) for name in self.learning()}

    def roughly_matched(self, x: Tensor, y: Tensor, lengths: Sequence[int], lag: int) -> tuple[Tensor, Tensor]:
        """Rows at a fixed lag, smoothed in time so that they are related in trials with another lag too."""
        sigma = self.settings.warmup_blur_s / self.hop_s
        lag = lag if abs(lag) < max(lengths) else 0
        return shifted(smoothed(x, lengths, sigma), smoothed(y, lengths, sigma), lengths, lag)

    @torch.no_grad()
    def embed(self, sequences: EndToEnd, others: Sequence[str] | None = None) -> tuple[Views, list[int]]:
        """`forward` over any number of sequences, in evaluation mode."""
        modes = [(module, module.training) for module in self.modules()]
        self.eval()
        parts = [self(batch, batch["lengths"], others) for batch in batches(sequences, device_of(self), size=16)]
        for module, mode in modes:
            module.training = mode
        views = {name: zip(*(part[name] for part in parts), strict=True) for name in parts[0]}
        return {name: (torch.cat(xs), torch.cat(ys)) for name, (xs, ys) in views.items()}, sequences.lengths.tolist()

    def fit_spaces(self, sequences: EndToEnd, rounds: int, start: Mapping[str, int] | None = None) -> None:
        """Canonical time warping on the embeddings: alternate between paths and projections.

        It begins at the lags `start`, or else with the present projections.
        """
        ridge = self.settings.ctw_ridge if self.settings.kind == "ctw" else self.settings.ridge
        views, lengths = self.embed(sequences)
        for name, (x, y) in views.items():
            if name not in self.learning():
                if name not in self.direct:
                    self.space(name).fit(x, y, ridge)
                continue
            if start:
                self.space(name).fit(*self.roughly_matched(x, y, lengths, start[name]), ridge)
            for _ in range(rounds):
                rows, columns = self.warp.matched(*self.project(name, x, y), lengths)
                self.space(name).fit(x[rows], y[columns], ridge)

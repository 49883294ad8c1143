"""The evaluation model (Liu et al., section V): task encoders, fusion along a path, and a BiLSTM."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
import torch
from torch import Tensor, nn

from physiofuse.features.examples import Examples, Span
from physiofuse.features.stacking import stacked
from physiofuse.features.video import Video
from physiofuse.methods.aligned_fusion.aligner import Aligner
from physiofuse.nn.bilstm import MaxPoolBiLSTM
from physiofuse.nn.encoders import WIDTH, FrameEncoder
from physiofuse.nn.fusion import MaskedFusion
from physiofuse.training.packed import Batch, Numbers, Packed, Padded, ranges


class FusionNetwork(nn.Module):
    """Encodes each frame once, and gathers the codes along `batch["path"]`.

    A batch has each modality's frames end to end, `path` `(batch, steps, modalities)` into them, and
    `lengths`. `shuffle` is the paper's random fusion.
    """

    def __init__(
        self, videos: Mapping[str, Video], n_classes: int, *, hidden: int, dropout: float, shuffle: bool
    ) -> None:
        super().__init__()
        self.shuffle = shuffle
        self.encoders = nn.ModuleDict(
            {name: nn.Sequential(video, FrameEncoder(video.shape, dropout=dropout)) for name, video in videos.items()}
        )
        self.sequence = MaxPoolBiLSTM(WIDTH * len(videos), hidden)
        self.head = nn.Sequential(nn.Linear(2 * hidden, hidden), nn.ReLU(), nn.Linear(hidden, n_classes))

    def embed(self, batch: Batch) -> Tensor:
        path, lengths = batch["path"], batch["lengths"]
        if self.shuffle:
            path = self._shuffled(path, lengths)
        codes = [
            nn.functional.embedding(path[..., column], encoder(batch[name]))
            for column, (name, encoder) in enumerate(self.encoders.items())
        ]
        return self.sequence(torch.cat(codes, dim=2), lengths)

    def forward(self, batch: Batch) -> Tensor:
        return self.head(self.embed(batch))

    def _shuffled(self, path: Tensor, lengths: Tensor) -> Tensor:
        steps = torch.arange(path.shape[1], device=path.device)[None, :, None]
        if self.training:
            keys = torch.rand(path.shape, device=path.device)
        else:  # a fixed scramble, so that a prediction does not depend on its batch
            columns = torch.arange(path.shape[2], device=path.device)
            keys = ((steps + 7 * columns + 3) ** 2 * (7919 + 1009 * columns) % 10007 / 10007).expand_as(path)
        return path.take_along_dim((keys + (steps >= lengths[:, None, None])).argsort(dim=1, stable=True), dim=1)


class AlignedNetwork(nn.Module):
    """All that the method learns. `aligner` is None where there is nothing to align."""

    def __init__(self, classifier: FusionNetwork | MaskedFusion, aligner: Aligner | None) -> None:
        super().__init__()
        self.classifier, self.aligner = classifier, aligner

    def embed(self, batch: Batch) -> Tensor:
        return self.classifier.embed(batch)

    def forward(self, batch: Batch) -> Tensor:
        return self.classifier(batch)


@dataclass(frozen=True, eq=False)
class AlongPaths(Packed):
    """The batches of `FusionNetwork`. `paths` is `(examples, steps, modalities)` rows, of which `lengths` count."""

    paths: np.ndarray
    lengths: np.ndarray

    @cached_property
    def _relative(self) -> tuple[np.ndarray, ...]:
        """Each example's first rows and numbers of frames, its paths from those rows, and which steps count."""
        firsts, counted = self.paths[:, 0], (np.arange(self.paths.shape[1]) < self.lengths[:, None])[..., None]
        counts = self.paths[np.arange(len(self)), self.lengths - 1] - firsts + 1
        return firsts, counts, (self.paths - firsts[:, None]) * counted, counted.repeat(len(self.frames), axis=2)

    def plan(self, chosen: np.ndarray) -> tuple[Numbers, Numbers]:
        firsts, counts, paths, counted = (part.take(chosen, axis=0) for part in self._relative)
        lengths, ends = self.lengths[chosen], counts.cumsum(axis=0)
        paths += (ends - counts)[:, None] * counted
        rows, edges = ranges(firsts.T.ravel(), counts.T.ravel()), accumulate(ends[-1].tolist(), initial=0)
        parts = {name: rows[first:stop] for name, (first, stop) in zip(self.frames, pairwise(edges), strict=True)}
        return parts, {"path": paths[:, : lengths.max()], "lengths": lengths}


def pack_fused(
    examples: Examples, modalities: Sequence[str], paths: Sequence[np.ndarray], *, gathered: bool, shuffle: bool
) -> Packed:
    """Each modality's frames, with `(steps, modalities)` frame numbers for each of the examples' spans.

    With `gathered`, a batch holds the frames along the paths, and `shuffle` is random fusion, by the same scramble for
    every example. Without it, a batch holds each frame once, and the paths.
    """
    spans = examples.spans()
    frames, starts = stacked(examples, spans, {name: name for name in modalities})
    steps = [
        path - span.first + start
        for span, whole, start in zip(spans, paths, starts, strict=True)
        for path in _by_example(examples, span, whole)
    ]
    if gathered and shuffle:
        steps = [
            np.take_along_axis(path, np.random.default_rng(0).random(path.shape).argsort(axis=0), 0) for path in steps
        ]
    lengths = np.array([len(path) for path in steps])
    table = np.zeros((len(steps), lengths.max(), len(modalities)), np.int64)
    table[np.arange(lengths.max()) < lengths[:, None]] = np.concatenate(steps)
    if not gathered:
        return AlongPaths(frames, len(table), table, lengths)
    # Modalities that keep the reference's times share its table, which a batch then looks up once.
    first, *others = (np.ascontiguousarray(column) for column in np.moveaxis(table, 2, 0))
    columns = [first, *(first if np.array_equal(column, first) else column for column in others)]
    return Padded(frames, len(table), dict(zip(modalities, columns, strict=True)), lengths)


def _by_example(examples: Examples, span: Span, path: np.ndarray) -> Iterator[np.ndarray]:
    """The steps whose reference frame lies in each example of `span`."""
    bounds = np.stack([examples.table[name].to_numpy()[span.rows] for name in ("first", "stop")], axis=1)
    for first, stop in np.searchsorted(path[:, 0], bounds).tolist():
        yield path[first:stop]

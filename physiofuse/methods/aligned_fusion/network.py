"""The evaluation model (Liu et al., section V): task encoders, fusion along a path, and a BiLSTM."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pad_sequence

from physiofuse.features.examples import Examples, Frames, Span
from physiofuse.features.video import Video
from physiofuse.methods.aligned_fusion.aligner import Aligner
from physiofuse.nn.bilstm import MaxPoolBiLSTM
from physiofuse.nn.encoders import WIDTH, FrameEncoder
from physiofuse.nn.fusion import MaskedFusion
from physiofuse.training.loop import Batch
from physiofuse.training.packed import Packed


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


class FusedExamples:
    """Each example's frames, with the path that sets them side by side."""

    def __init__(self, examples: Examples, modalities: Sequence[str], paths: Iterable[tuple[Span, Tensor]]) -> None:
        self.examples, self.modalities, self.paths = examples, modalities, []
        for span, whole in paths:
            for path in _by_example(examples, span, whole):
                covered = span._replace(first=int(path[0].min()), stop=int(path[-1].max()) + 1)
                self.paths.append((covered, path - covered.first))

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, row: int) -> Frames:
        span, path = self.paths[row]
        frames = self.examples.frames(span)
        firsts, lasts = path[0].tolist(), path[-1].tolist()
        used = zip(self.modalities, firsts, lasts, strict=True)
        return {**{name: frames[name][first : last + 1] for name, first, last in used}, "path": path - path[0]}


def collate_fused(items: Sequence[Frames]) -> Batch:
    counts = torch.stack([item["path"][-1] + 1 for item in items])
    paths = [item["path"] + offset for item, offset in zip(items, counts.cumsum(0) - counts, strict=True)]
    batch = {name: torch.cat([item[name] for item in items]) for name in items[0] if name != "path"}
    return {**batch, "path": pad_sequence(paths, batch_first=True), "lengths": torch.tensor([len(p) for p in paths])}


def pack_fused(
    examples: Examples, modalities: Sequence[str], paths: Iterable[tuple[Span, Tensor]], *, shuffle: bool
) -> Packed:
    """Each modality's frames along the paths. `shuffle` is random fusion, by the same scramble for every example."""
    frames, steps, used = [], [], 0
    for span, whole in paths:
        frames.append(examples.frames(span, modalities))
        steps += [path - span.first + used for path in _by_example(examples, span, whole)]
        used += span.stop - span.first
    if shuffle:
        orders = (np.random.default_rng(0).random(path.shape).argsort(axis=0) for path in steps)
        steps = [path.take_along_dim(torch.from_numpy(order), 0) for path, order in zip(steps, orders, strict=True)]
    lengths = np.array([len(path) for path in steps])
    return Packed(
        {name: torch.cat([part[name] for part in frames]) for name in modalities},
        dict(zip(modalities, pad_sequence(steps, batch_first=True).unbind(dim=2), strict=True)),
        lengths,
        {"lengths": torch.from_numpy(lengths)},
    )


def _by_example(examples: Examples, span: Span, path: Tensor) -> Iterator[Tensor]:
    """The steps whose reference frame lies in each example of `span`."""
    bounds = np.stack([examples.table[name].to_numpy()[span.rows] for name in ("first", "stop")], axis=1)
    for first, stop in np.searchsorted(path[:, 0].numpy(), bounds).tolist():
        yield path[first:stop]

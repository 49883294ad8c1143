"""The recipe: feature videos, then the aligner, then the classifier."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import pandas as pd
import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from physiofuse.alignment.lags import merge_paths
from physiofuse.features.examples import Examples, Frames, Span
from physiofuse.features.frames import Bands, band_powers
from physiofuse.features.topomap import Topomap, mappable, project
from physiofuse.features.video import Video, peripheral_frames
from physiofuse.methods.aligned_fusion import coupling
from physiofuse.methods.aligned_fusion.aligner import Aligner, AlignerSettings
from physiofuse.methods.aligned_fusion.network import (
    AlignedNetwork,
    FusedExamples,
    FusionNetwork,
    collate_fused,
)
from physiofuse.methods.base import Method, Tables
from physiofuse.preprocessing.layout import Layout, same_channels
from physiofuse.signals.channels import Modality
from physiofuse.signals.trial import Trial
from physiofuse.support.settings import Share
from physiofuse.training.loop import Batch, Loop

_LONGEST_TRAINING_SEQUENCE = 256


class AlignedFusion(Method):
    """`conf/method/aligned_fusion.yaml` explains the settings."""

    name: ClassVar[str] = "aligned_fusion"
    feature_settings: ClassVar[frozenset[str]] = frozenset({"bands", "montage", "with_level"})

    fusion: Literal["aligned", "basic", "random"]
    bands: Bands
    montage: str | None
    image_size: Annotated[int, Field(ge=4, le=256)]
    with_level: tuple[Modality, ...]
    hidden: PositiveInt
    dropout: Share
    aligner: AlignerSettings

    def check(self, layout: Layout) -> list[str]:
        if "eeg" not in layout:
            return []
        channels = layout["eeg"].channels
        rows = mappable(channels, self.montage)
        if not rows:
            return ["The EEG positions give no map, so its frames are spectrograms. method.montage may name the cap."]
        unplaced = [name for row, name in enumerate(channels) if row not in rows]
        return [f"EEG {', '.join(unplaced)}: no known position, so not in the topomaps."] if unplaced else []

    def features(self, trial: Trial) -> dict[str, np.ndarray]:
        features = {}
        for modality, signal in trial.signals.items():
            windows = self.windows(trial, modality)
            if modality == "eeg" and (rows := mappable(signal.channels, self.montage)):
                features[modality] = band_powers(windows, signal.sfreq, self.bands)[..., rows]
            else:
                features[modality] = peripheral_frames(windows, signal.sfreq, with_level=modality in self.with_level)
        return features

    def build(self, layout: Layout, shapes: Mapping[str, tuple[int, ...]], n_classes: int) -> AlignedNetwork:
        videos = {}
        for modality, entry in layout.items():
            sites = [entry.channels[row] for row in mappable(entry.channels, self.montage)] if modality == "eeg" else []
            topomap = Topomap(sites, size=self.image_size, montage=self.montage) if sites else None
            videos[modality] = Video(shapes[modality], topomap)
        classifier = FusionNetwork(
            videos, n_classes, hidden=self.hidden, dropout=self.dropout, shuffle=self.fusion == "random"
        )
        aligns = self.fusion == "aligned" and len(layout) > 1
        return AlignedNetwork(classifier, Aligner(videos, shapes, self.aligner, self.hop_s) if aligns else None)

    def fit(self, network: nn.Module, train: Examples, validation: Examples, loop: Loop) -> dict[str, float]:
        from physiofuse.methods.aligned_fusion.deep_cca import fit_aligner
        from physiofuse.training.classifier import fit_classifier

        assert isinstance(network, AlignedNetwork)
        chosen = {}
        if network.aligner:
            chosen = fit_aligner(network.aligner, Sequences(train), Sequences(validation), loop)
        items = self.items(network, train), self.items(network, validation)
        return chosen | fit_classifier(network.classifier, items, (train, validation), self.collate, loop)

    def items(self, network: nn.Module, examples: Examples) -> FusedExamples:
        assert isinstance(network, AlignedNetwork)
        modalities = list(network.classifier.encoders)
        bounds = examples.table[["first", "stop"]].to_numpy()
        paths = []
        for span in examples.spans():
            whole = _path(network.aligner, examples, span, len(modalities)) + span.first
            for first, stop in bounds[span.rows].tolist():
                path = whole[(whole[:, 0] >= first) & (whole[:, 0] < stop)]
                covered = span._replace(first=int(path[0].min()), stop=int(path[-1].max()) + 1)
                paths.append((covered, path - covered.first))
        return FusedExamples(examples, modalities, paths)

    def collate(self, items: Sequence[Frames]) -> Batch:
        return collate_fused(items)

    def reusable(self, network: nn.Module, old: Layout, new: Layout) -> tuple[list[str], list[str]]:
        """A topomap's pixels mean the same on any cap, so its encoder carries over whatever the electrodes."""
        encoders = [
            f"classifier.encoders.{name}"
            for name in set(old) & set(new)
            if name == "eeg" or len(old[name].channels) == len(new[name].channels)
        ]
        encoders += ["aligner"] * (same_channels(old, new) and network.aligner is not None)
        return encoders + ["classifier.sequence", "classifier.head"] * (list(old) == list(new)), encoders

    def explain(self, network: nn.Module, layout: Layout, test: Examples) -> Tables:
        assert isinstance(network, AlignedNetwork)
        return coupling.measure(network.aligner, test, self.window_s) if network.aligner else {}

    def describe(self, layout: Layout, examples: Examples) -> Tables:
        """`topomap_frames`: some frames of one example per class, as z-scores among its subject's frames."""
        rows = mappable(layout["eeg"].channels, self.montage) if "eeg" in layout else []
        if not rows:
            return {}
        sites = [layout["eeg"].channels[row] for row in rows]
        (x, y), table, parts = project(sites, self.montage).T, examples.table, []
        for row, example in table.drop_duplicates("target").sort_values("target").iterrows():
            entries = table.loc[table["subject"] == example["subject"], "entry"].unique()
            pool = torch.cat([examples.entries[entry].arrays["eeg"] for entry in entries])
            frames = (examples[int(row)]["eeg"] - pool.mean(dim=0)) / (pool.std(dim=0, correction=0) + 1e-6)
            stride = max(1, round(1 / self.hop_s))
            for step in range(0, len(frames), stride)[:7]:
                for band, values in zip(self.bands, frames[step].numpy(), strict=True):
                    about = {"class": examples.classes[example["target"]], "time": step * self.hop_s, "band": band}
                    parts.append(pd.DataFrame({**about, "channel": sites, "x": x, "y": y, "z_score": values}))
        return {"topomap_frames": pd.concat(parts, ignore_index=True).round(4)}

    def summarise(self, tables: Tables, planted_lags: Mapping[str, float]) -> dict[str, Any]:
        if "lags" not in tables:
            return {}
        return {"alignment": coupling.summarise(tables["lags"], tables["coupling"], planted_lags)}


def _path(aligner: Aligner | None, examples: Examples, span: Span, modalities: int) -> Tensor:
    """`(steps, modalities)` frame numbers within `span`: the diagonal, unless there is an aligner."""
    frames = span.stop - span.first
    if aligner is None:
        return torch.arange(frames)[:, None].expand(-1, modalities)
    views, lengths = aligner.embed([examples.frames(span)])
    paths = [aligner.warp.paths(*aligner.project(name, *view), lengths)[0] for name, view in views.items()]
    return merge_paths(paths, frames).cpu()


class Sequences(Sequence[Frames]):
    """Unbroken stretches of frames for the aligner, with long ones cut up to bound the memory of a batch."""

    def __init__(self, examples: Examples) -> None:
        self.examples, self.spans = examples, []
        for span in examples.spans():
            pieces = -(-(span.stop - span.first) // _LONGEST_TRAINING_SEQUENCE)
            edges = np.linspace(span.first, span.stop, pieces + 1).round().astype(int).tolist()
            self.spans += [span._replace(first=first, stop=stop) for first, stop in pairwise(edges)]

    def __len__(self) -> int:
        return len(self.spans)

    def __getitem__(self, row: Any) -> Any:
        return self.examples.frames(self.spans[row])

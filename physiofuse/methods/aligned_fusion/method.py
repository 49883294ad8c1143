"""The recipe: feature videos, then the aligner, then the classifier."""

import re
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import pandas as pd
import torch
from pydantic import Field, NonNegativeFloat, PositiveInt
from torch import nn

from physiofuse.alignment.lags import merge_paths
from physiofuse.alignment.warping import on_host
from physiofuse.features.body import timing
from physiofuse.features.examples import Examples
from physiofuse.features.topomap import Topomap, mappable, project
from physiofuse.features.video import Video, eeg_frames, peripheral_frames
from physiofuse.methods.aligned_fusion import coupling
from physiofuse.methods.aligned_fusion.aligner import Aligner, AlignerSettings
from physiofuse.methods.aligned_fusion.network import (
    AlignedNetwork,
    FusionNetwork,
    pack_fused,
)
from physiofuse.methods.aligned_fusion.sequences import TIMING, Sequences, timing_view
from physiofuse.methods.base import Tables
from physiofuse.methods.measured import MeasuredMethod
from physiofuse.nn.fusion import MaskedFusion
from physiofuse.preprocessing.layout import Layout, same_channels
from physiofuse.signals.channels import Modality
from physiofuse.signals.trial import Trial
from physiofuse.support.settings import Share
from physiofuse.training.loop import Loop
from physiofuse.training.packed import Packed

_SPANS_AT_ONCE = 16


class AlignedFusion(MeasuredMethod):
    """`conf/method/aligned_fusion.yaml` explains the settings."""

    name: ClassVar[str] = "aligned_fusion"
    feature_settings: ClassVar[frozenset[str]] = MeasuredMethod.feature_settings | {"with_level", "frames", "fusion"}

    fusion: Literal["aligned", "basic", "random"]
    frames: Literal["body", "spectra"]
    image_size: Annotated[int, Field(ge=4, le=256)]
    with_level: tuple[Modality, ...]
    hidden: PositiveInt
    dropout: Share
    members: Annotated[int, Field(ge=1, le=64)]
    offset: NonNegativeFloat
    modality_dropout: Share
    aligner: AlignerSettings

    @property
    def takes_masks(self) -> bool:
        return self.frames == "body"

    def check(self, layout: Layout) -> list[str]:
        if "eeg" not in layout:
            return []
        channels = layout["eeg"].channels
        rows = mappable(channels, self.montage)
        if not rows:
            return ["The EEG positions give no map, so its frames are no topomaps. method.montage may name the cap."]
        unplaced = [name for row, name in enumerate(channels) if row not in rows]
        return [f"EEG {', '.join(unplaced)}: no known position, so not in the topomaps."] if unplaced else []

    def features(self, trial: Trial) -> dict[str, np.ndarray]:
        if self.frames == "spectra":
            return {modality: self._spectra(trial, modality) for modality in trial.signals}
        features = super().features(trial)
        if self.fusion == "aligned" and len(features) > 1:
            centres = self.frame_times(trial)
            for modality, signal in trial.signals.items():
                if modality in timing.KINDS:
                    features[modality + TIMING] = timing.beat_frames(signal, modality, centres)
                elif modality == "eeg":
                    bands = timing.narrow_bands(signal.sfreq, self.window_s)
                    features["eeg" + TIMING] = eeg_frames(trial, self.window_s, self.hop_s, bands, self.montage)
                else:
                    features[modality + TIMING] = self._spectra(trial, modality)
        return features

    def _spectra(self, trial: Trial, modality: str) -> np.ndarray:
        signal = trial.signals[modality]
        if modality == "eeg" and mappable(signal.channels, self.montage):
            return self.measured(trial, modality)
        return peripheral_frames(self.windows(trial, modality), signal.sfreq, with_level=modality in self.with_level)

    def scale_axes(self, feature: str) -> tuple[int, ...] | None:
        modality, _, view = feature.partition(":")
        is_timing = self.frames == "body" and (view or not self.supervised)
        return None if is_timing and modality in timing.KINDS else (0,)

    def build(self, layout: Layout, shapes: Mapping[str, tuple[int, ...]], n_classes: int) -> nn.Module:
        videos = self._videos(layout, shapes)
        classifier: FusionNetwork | MaskedFusion
        if self.frames == "spectra":
            shuffle = self.fusion == "random"
            classifier = FusionNetwork(videos, n_classes, hidden=self.hidden, dropout=self.dropout, shuffle=shuffle)
        else:
            sizes = {"members": self.members, "hidden": self.hidden, "pool": max(1, round(self.window_s / self.hop_s))}
            rates = {"dropout": self.dropout, "offset": self.offset, "modality_dropout": self.modality_dropout}
            classifier = MaskedFusion(videos, shapes, n_classes, **sizes, **rates)  # type: ignore[arg-type]
        return AlignedNetwork(classifier, self.build_aligner(layout, shapes))

    def build_aligner(self, layout: Layout, shapes: Mapping[str, tuple[int, ...]]) -> Aligner | None:
        if self.fusion != "aligned" or len(layout) < 2:
            return None
        stored, beats = timing_view(dict(shapes)), timing.KINDS if self.frames == "body" else ()
        return Aligner(self._videos(layout, stored), stored, self.aligner, self.hop_s, beats)

    def _videos(self, layout: Layout, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Video]:
        videos = {}
        for modality, entry in layout.items():
            sites = [entry.channels[row] for row in mappable(entry.channels, self.montage)] if modality == "eeg" else []
            topomap = (
                Topomap(sites, size=self.image_size, montage=self.montage, _as_given=self.frames == "spectra")
                if sites
                else None
            )
            videos[modality] = Video(shapes[modality], topomap)
        return videos

    def fit(self, network: nn.Module, train: Examples, validation: Examples, loop: Loop) -> dict[str, float]:
        from physiofuse.methods.aligned_fusion.deep_cca import fit_aligner
        from physiofuse.training.classifier import fit_classifier

        assert isinstance(network, AlignedNetwork)
        chosen = {}
        if network.aligner:
            chosen = fit_aligner(
                network.aligner, Sequences.for_training(train), Sequences.for_training(validation), loop
            )
        return chosen | fit_classifier(network.classifier, partial(self.pack, network), train, validation, loop)

    def pack(self, network: nn.Module, examples: Examples) -> Packed:
        assert isinstance(network, AlignedNetwork)
        modalities = list(network.classifier.encoders)
        paths = list(_paths(network.aligner, examples, len(modalities)))
        return pack_fused(examples, modalities, paths, gathered=self.frames == "body", shuffle=self.fusion == "random")

    def reusable(self, network: nn.Module, old: Layout, new: Layout) -> tuple[list[str], list[str]]:
        """A topomap's pixels mean the same on any cap, so its encoder carries over whatever the electrodes."""
        encoders = [
            f"classifier.encoders.{name}"
            for name in set(old) & set(new)
            if name == "eeg" or len(old[name].channels) == len(new[name].channels)
        ]
        encoders += ["aligner"] * (same_channels(old, new) and network.aligner is not None)
        if self.frames == "body":  # the perceptrons read each channel by its place
            parts = ["sequences", "sequence_outputs"] + [
                "summaries",
                "summary_outputs",
                "linear_output",
            ] * same_channels(old, new)
        else:
            parts = ["sequence", "head"] * (list(old) == list(new))
        return encoders + [f"classifier.{part}" for part in parts], encoders

    def output_layers(self, network: nn.Module) -> list[str]:
        votes = [name for name, _ in network.named_modules() if re.fullmatch(r"classifier\.\w+_outputs?(\.\d+)?", name)]
        return votes or super().output_layers(network)

    def explain(self, network: nn.Module, layout: Layout, test: Examples) -> Tables:
        aligner = network.aligner
        return coupling.measure(aligner, test, self.window_s) if isinstance(aligner, Aligner) else {}

    def describe(self, layout: Layout, examples: Examples) -> Tables:
        """`topomap_frames`: some frames of one example per class, as z-scores among its subject's frames."""
        rows = mappable(layout["eeg"].channels, self.montage) if "eeg" in layout else []
        if not rows:
            return {}
        sites = [layout["eeg"].channels[row] for row in rows]
        (x, y), table, parts = project(sites, self.montage).T, examples.table, []
        for _, example in table.drop_duplicates("target").sort_values("target").iterrows():
            entries = table.loc[table["subject"] == example["subject"], "entry"].unique()
            pool = torch.cat([examples.entries[entry].arrays["eeg"] for entry in entries])
            own = examples.entries[example["entry"]].arrays["eeg"][example["first"] : example["stop"]]
            centre = pool.nanmean(dim=0)
            frames = ((own - centre) / ((pool - centre).square().nanmean(dim=0).sqrt() + 1e-6)).nan_to_num()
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


def _paths(aligner: Aligner | None, examples: Examples, modalities: int) -> Iterator[np.ndarray]:
    """For each span, `(steps, modalities)` frame numbers within its trial: the diagonal, unless there is an aligner."""
    spans = examples.spans()
    for first in range(0, len(spans), _SPANS_AT_ONCE):
        some = spans[first : first + _SPANS_AT_ONCE]
        if aligner is None or not aligner.active():
            yield from (np.arange(span.first, span.stop)[:, None].repeat(modalities, axis=1) for span in some)
            continue
        views, lengths = aligner.embed(Sequences(examples, some).pack())
        found = [aligner.paths(name, *on_host(aligner.project(name, *view)), lengths) for name, view in views.items()]
        for span, length, *paths in zip(some, lengths, *found, strict=True):
            yield merge_paths(paths, length).numpy() + span.first

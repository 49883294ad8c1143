"""The recipe: frames, then the aligner, then the fusion network."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator
from torch import nn

from physiofuse.alignment.lags import merge_paths
from physiofuse.alignment.warping import on_cpu
from physiofuse.features.examples import Examples
from physiofuse.features.frames import frame_count
from physiofuse.features.history import PAST
from physiofuse.features.topomap import Topomap, mappable, project
from physiofuse.methods.aligned_fusion import coupling
from physiofuse.methods.aligned_fusion.aligner import Aligner, AlignerSettings
from physiofuse.methods.aligned_fusion.frames import FRAME_KINDS, FrameKind
from physiofuse.methods.aligned_fusion.network import AlignedNetwork, build_classifier, pack_along_paths
from physiofuse.methods.aligned_fusion.sequences import Sequences, timing_view
from physiofuse.methods.base import Tables
from physiofuse.methods.measured import MeasuredMethod, Measures
from physiofuse.nn.checks import check_memory, training_bytes
from physiofuse.nn.encoders import Video
from physiofuse.nn.parts import Network
from physiofuse.preprocessing.layout import Layout, same_channels
from physiofuse.signals.channels import Modality
from physiofuse.signals.trial import Trial
from physiofuse.support.releases import NETWORK_KEYS
from physiofuse.support.settings import Share
from physiofuse.training.inputs import FusionInputs
from physiofuse.training.loop import Loop, device_of
from physiofuse.training.packed import Packed

_FRAME_SETTINGS = {"with_level", "drift_s", "frames", "fusion"}
_SPANS_AT_ONCE = 16
_MOST_STEPS_TRIED = 4096
_USUAL_SEGMENT_S = 30  # the length on which a network is tried, where examples are whole trials


class AlignedFusion(MeasuredMethod, Measures):
    """`conf/method/aligned_fusion.yaml` explains the settings, and `conf/network/` those of `network`."""

    name: ClassVar[str] = "aligned_fusion"
    feature_settings: ClassVar[frozenset[str]] = MeasuredMethod.feature_settings | _FRAME_SETTINGS

    fusion: Literal["aligned", "basic", "random"]
    reshuffle: bool
    frames: Literal["body", "spectra"]
    image_size: Annotated[int, Field(ge=4, le=256)]
    with_level: tuple[Modality, ...]
    drift_s: PositiveFloat | None
    offset: NonNegativeFloat
    modality_dropout: Share
    aligner: AlignerSettings
    network: Network
    hidden: PositiveInt | None
    dropout: Share | None
    members: PositiveInt | None

    @model_validator(mode="before")
    @classmethod
    def _into_network(cls, values: Any) -> Any:
        """`method.hidden`, `dropout` and `members` set the network's arguments of those names, if it has them."""
        if not isinstance(values, Mapping) or not isinstance(values.get("network"), Mapping):
            return values
        moved = {key: values[key] for key in NETWORK_KEYS if values.get(key) is not None and key in values["network"]}
        return {**values, **dict.fromkeys(moved), "network": {**values["network"], **moved}}

    @model_validator(mode="after")
    def _measures_have_a_place(self) -> Self:
        if self.own_measures and self.frames != "body":
            raise ValueError("own_measures join the built-in measures, so they need frames=body")
        return self

    @property
    def frame_kind(self) -> FrameKind:
        return FRAME_KINDS[self.frames]

    def check(self, layout: Layout) -> list[str]:
        unused = [key for key in NETWORK_KEYS if getattr(self, key) is not None]
        notes = [f"method.{key} has no effect, as the network has no argument {key}." for key in unused]
        if "eeg" in layout:
            channels = layout["eeg"].channels
            rows = mappable(channels, self.montage)
            if not rows:
                notes.append(
                    "The EEG positions give no map, so its frames are no topomaps. method.montage may name the cap."
                )
            elif len(rows) < len(channels):
                notes.append(f"EEG {', '.join(np.delete(channels, rows))}: no known position, so not in the topomaps.")
        return notes + super().check(layout)

    def features(self, trial: Trial) -> dict[str, np.ndarray]:
        return self.frame_kind.features(self, trial)

    def measure_names(self, modality: str) -> list[str]:
        return [] if self.frame_kind.are_spectra else super().measure_names(modality)

    def scale_axes(self, feature: str) -> tuple[int, ...] | None:
        modality, _, view = feature.partition(":")
        is_for_aligner = view or not self.supervised
        return None if is_for_aligner and modality in self.frame_kind.timed_by_beats else (0,)

    def build(self, layout: Layout, shapes: Mapping[str, tuple[int, ...]], n_classes: int) -> nn.Module:
        steps = frame_count(self.segment_s or _USUAL_SEGMENT_S, self.window_s, self.hop_s)
        steps = min(max(1, steps), _MOST_STEPS_TRIED)
        summaries = shapes.get(next(iter(layout)) + PAST, (0,))[0]
        with_past = {m: ((1 + summaries) * shapes[m][0], *shapes[m][1:]) for m in layout}
        classifier, bytes_per_example = build_classifier(
            self.network, self._videos(layout, with_past), n_classes, steps
        )
        shuffle = self.fusion == "random" and self.reshuffle
        widths = {modality: math.prod(shapes[modality]) for modality in layout}
        inputs = FusionInputs(widths, self.offset, self.modality_dropout, shuffle, summaries)
        network = AlignedNetwork(inputs, classifier, self.build_aligner(layout, shapes))
        network.bytes_per_example = bytes_per_example
        return network

    def build_aligner(self, layout: Layout, shapes: Mapping[str, tuple[int, ...]]) -> Aligner | None:
        if self.fusion != "aligned" or len(layout) < 2:
            return None
        videos = self._videos(layout, timing_view(dict(shapes)))
        return Aligner(videos, self.aligner, self.hop_s, self.frame_kind.timed_by_beats)

    def _videos(self, layout: Layout, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Video]:
        videos = {modality: Video(shapes[modality], is_grid=self.frame_kind.are_spectra) for modality in layout}
        sites = self._sites(layout)
        if sites:
            as_given = self.frame_kind.electrodes_as_given
            with torch.device("cpu"):
                topomap = Topomap(sites, size=self.image_size, montage=self.montage, _as_given=as_given)
            videos["eeg"] = Video(shapes["eeg"], topomap, self.image_size, is_grid=True)
        return videos

    def _sites(self, layout: Layout) -> list[str]:
        """The electrodes of the EEG's topomap, if it has one."""
        channels = layout["eeg"].channels if "eeg" in layout else ()
        return [channels[row] for row in mappable(channels, self.montage)] if channels else []

    def fit(self, network: nn.Module, train: Examples, validation: Examples, loop: Loop) -> dict[str, float]:
        from physiofuse.training.classifier import fit_classifier

        assert isinstance(network, AlignedNetwork)
        batch_size = min(loop.optimizer.batch_size, len(train) + len(validation))
        needed = training_bytes(network) + batch_size * network.bytes_per_example
        remedy = "Lower optimizer.batch_size, or make the network smaller"
        check_memory(needed, device_of(network), f"A training step of {self.network.path}", remedy)
        chosen, pack = self.fit_aligner(network, train, validation, loop), partial(self.pack, network)
        return chosen | fit_classifier(network.classifier, pack, train, validation, loop, network.inputs)

    def fit_aligner(self, network: nn.Module, train: Examples, validation: Examples, loop: Loop) -> dict[str, float]:
        """Fit the aligner of `network`, if it has one. Returns what was chosen on `validation`."""
        from physiofuse.methods.aligned_fusion.deep_cca import fit_aligner

        if not isinstance(network.aligner, Aligner):
            return {}
        return fit_aligner(network.aligner, Sequences.for_training(train), Sequences.for_training(validation), loop)

    def pack(self, network: nn.Module, examples: Examples) -> Packed:
        assert isinstance(network, AlignedNetwork)
        modalities = list(network.inputs.widths)
        paths = _paths(network.aligner and network.aligner.in_use(), examples, len(modalities))
        return pack_along_paths(examples, modalities, paths, self.fusion == "random" and not self.reshuffle)

    def reusable(self, network: nn.Module, old: Layout, new: Layout) -> tuple[list[str], list[str] | None]:
        """On other channels, a network needs `encoders` by modality, and names its `channel_bound` layers.

        A topomap's pixels mean the same on any cap, so the EEG's encoder carries over whatever the electrodes.
        """
        assert isinstance(network, AlignedNetwork)
        layers = [name for name, _ in network.classifier.named_children()]
        if same_channels(old, new):
            return [""], ["classifier.encoders", "aligner"] if "encoders" in layers else None
        if "encoders" not in layers:
            return [], []
        alike = [m for m in set(old) & set(new) if m == "eeg" or len(old[m].channels) == len(new[m].channels)]
        encoders = [f"classifier.encoders.{modality}" for modality in alike]
        bound = ("encoders", *getattr(network.classifier, "channel_bound", ()))
        return encoders + [f"classifier.{name}" for name in layers if name not in bound], encoders

    def explain(self, network: nn.Module, layout: Layout, test: Examples) -> Tables:
        aligner = network.aligner
        return coupling.measure(aligner.in_use(), test, self.window_s) if isinstance(aligner, Aligner) else {}

    def describe(self, layout: Layout, examples: Examples) -> Tables:
        """`topomap_frames`: some frames of one example per class, as z-scores among its subject's frames."""
        sites = self._sites(layout)
        if not sites:
            return {}
        (x, y), table, parts = project(sites, self.montage).T, examples.table, []
        for _, example in table.drop_duplicates("target").sort_values("target").iterrows():
            entries = table.loc[table["subject"] == example["subject"], "entry"].unique()
            pool = torch.cat([examples.entries[entry].arrays["eeg"] for entry in entries])
            own = examples.entries[example["entry"]].arrays["eeg"][example["first"] : example["stop"]]
            centre = pool.nanmean(dim=0)
            frames = ((own - centre) / ((pool - centre).square().nanmean(dim=0).sqrt() + 1e-6)).nan_to_num()
            stride = max(1, round(1 / self.hop_s))
            for step in range(0, len(frames), stride)[:7]:
                for band, values in zip(self.bands, frames[step].numpy(), strict=False):
                    about = {"class": examples.classes[example["target"]], "time": step * self.hop_s, "band": band}
                    parts.append(pd.DataFrame({**about, "channel": sites, "x": x, "y": y, "z_score": values}))
        return {"topomap_frames": pd.concat(parts, ignore_index=True).round(4)}

    def summarise(self, tables: Tables, planted_lags: Mapping[str, float]) -> dict[str, Any]:
        if "lags" not in tables:
            return {}
        return {"alignment": coupling.summarise(tables["lags"], tables["coupling"], planted_lags)}


def _paths(aligner: Aligner | None, examples: Examples, modalities: int) -> Iterator[np.ndarray]:
    """For each span, `(steps, modalities)` frame numbers within its trial: the diagonal, unless there is an aligner."""
    spans = examples.spans(apart=examples.are_causal)
    for first in range(0, len(spans), _SPANS_AT_ONCE):
        some = spans[first : first + _SPANS_AT_ONCE]
        if aligner is None or not aligner.active():
            yield from (np.arange(span.first, span.stop)[:, None].repeat(modalities, axis=1) for span in some)
            continue
        views, lengths = aligner.embed(Sequences(examples, some).pack())
        found = [aligner.paths(name, *on_cpu(aligner.project(name, *view)), lengths) for name, view in views.items()]
        for span, length, *paths in zip(some, lengths, *found, strict=True):
            yield merge_paths(paths, length).numpy() + span.first

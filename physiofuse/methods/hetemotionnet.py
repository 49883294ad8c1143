"""HetEmotionNet (Jia et al., 2021): two streams of meta-paths, graph convolution and a GRU."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import pandas as pd
import torch
from pydantic import Field, NonNegativeFloat, PositiveInt
from torch import Tensor, nn

from physiofuse.features.courses import by_channel, channels_and_measures, courses
from physiofuse.features.examples import Examples
from physiofuse.features.frames import frame_count
from physiofuse.features.graphs import edge_types, measure_information
from physiofuse.features.history import PAST, past_coverage, pasts_of
from physiofuse.methods.base import Tables
from physiofuse.methods.families import Family, OnBodyFrames
from physiofuse.methods.graph_method import GraphMethod
from physiofuse.methods.window_method import Nodes, is_node
from physiofuse.nn.hetemotionnet import GraphConvolution, GraphTransformer, HetEmotionNetwork, Stream
from physiofuse.nn.hetemotionnet_body import BodyNetwork, Graphs, NodeStream
from physiofuse.preprocessing.layout import Layout
from physiofuse.signals.channels import in_order
from physiofuse.support.errors import PhysiofuseError
from physiofuse.support.settings import Share
from physiofuse.training.feeding import batches
from physiofuse.training.inputs import FusionInputs
from physiofuse.training.loop import Loop
from physiofuse.training.packed import Batch, Packed

Shapes = Mapping[str, tuple[int, ...]]

_FEATURES = {"temporal": "signals", "spectral": "entropy"}
_META_PATH_GAIN = 8.0
_GRU_STEPS, _USUAL_SEGMENT_S = 6, 30  # frames are averaged down to about this many steps an example


class HetEmotionNet(Family):
    """What both kinds of frame share. `conf/method/hetemotionnet.yaml` explains the settings."""

    name: ClassVar[str] = "hetemotionnet"

    nodes: Nodes
    bins: Annotated[int, Field(ge=2, le=256)]
    bias_correction: bool
    streams: Annotated[tuple[Literal["temporal", "spectral"], ...], Field(min_length=1)]
    edge_types: Literal["pairs", "coarse"]
    gtn: bool
    gcn: bool
    gru: bool
    meta_paths: PositiveInt
    layers: Annotated[int, Field(ge=1, le=32)]
    hidden: PositiveInt
    dropout: Share
    offset: NonNegativeFloat
    modality_dropout: Share
    negative_slope: Annotated[float, Field(ge=0, le=1)]

    @abstractmethod
    def node_names(self, layout: Layout) -> list[tuple[str, str]]:
        """The modality and channel of each node."""

    @abstractmethod
    def stream_module(self, network: nn.Module, stream: str) -> nn.Module:
        """The `temporal` or the `spectral` stream of `network`."""

    @abstractmethod
    def edge_sums(self, examples: Examples) -> Iterator[tuple[int, np.ndarray]]:
        """Pairs of a class number and the summed adjacency of some of its examples, which cover each example once."""

    def types(self, layout: Layout) -> tuple[list[str], Tensor]:
        """The names of the edge types, and each edge's type, `(nodes, nodes)`."""
        kinds = [modality for modality, _ in self.node_names(layout)]
        return edge_types(kinds if self.edge_types == "pairs" else [k if k == "eeg" else "peripheral" for k in kinds])

    def graph_layers(
        self, layout: Layout, gain: float = 1.0
    ) -> tuple[GraphTransformer | None, GraphConvolution | None]:
        """One stream's graph transformer and graph convolution, each None if it is ablated."""
        names, types = self.types(layout)
        if not self.gcn:
            return None, None
        if not self.gtn or len(names) < 2:  # one edge type leaves nothing to choose
            return None, GraphConvolution(1, self.negative_slope)
        transformer = GraphTransformer(types, len(names), paths=self.meta_paths, layers=self.layers, gain=gain)
        return transformer, GraphConvolution(self.meta_paths, self.negative_slope)

    def explain(self, network: nn.Module, layout: Layout, test: Examples) -> Tables:
        """`meta_paths`: each edge type's share of each `Q` (`hop`) of eqs. 2 to 4, and its random start."""
        names, tables = self.types(layout)[0], []
        for stream in self.streams:
            transformer = self.stream_module(network, stream).transformer
            if isinstance(transformer, GraphTransformer):
                logits = transformer.gain * torch.stack([transformer.logits.detach(), transformer.initial_logits])
                weights, initial = logits.softmax(dim=3).transpose(1, 2).cpu().numpy()
                axes = {
                    "meta_path": range(1, len(weights) + 1),
                    "hop": range(1, weights.shape[1] + 1),
                    "edge_type": names,
                }
                index = pd.MultiIndex.from_product([[stream], *axes.values()], names=["stream", *axes])
                tables.append(
                    pd.DataFrame({"weight": weights.ravel(), "initial_weight": initial.ravel()}, index).reset_index()
                )
        return {"meta_paths": pd.concat(tables, ignore_index=True)} if tables else {}

    def describe(self, layout: Layout, examples: Examples) -> Tables:
        """`class_graphs`: the mean mutual information of each pair of channels in each class."""
        modalities, channels = np.array(self.node_names(layout)).T
        sums = np.zeros((len(examples.classes), len(channels), len(channels)))
        for target, edges in self.edge_sums(examples):
            sums[target] += edges
        means = sums / np.bincount(examples.targets, minlength=len(sums)).clip(min=1)[:, None, None]
        u, v = np.triu_indices(len(channels), 1)
        pairs = {
            "source_modality": modalities[u],
            "source": channels[u],
            "target_modality": modalities[v],
            "target": channels[v],
        }
        tables = [
            pd.DataFrame({"class": name, **pairs, "weight": mean[u, v]})
            for name, mean in zip(examples.classes, means, strict=True)
        ]
        return {"class_graphs": pd.concat(tables, ignore_index=True)}


class HetEmotionNetOnSamples(GraphMethod, HetEmotionNet):
    """As published: each window of samples is one graph, and one example."""

    reads_frames: ClassVar[str | None] = "samples"

    def build(self, layout: Layout, shapes: Shapes, n_classes: int) -> HetEmotionNetwork:
        options: Any = {"recurrent": self.gru, "hidden": self.hidden, "dropout": self.dropout, "offset": self.offset}
        features = [_FEATURES[stream] for stream in self.streams]
        streams = {name: Stream(shapes[name], *self.graph_layers(layout), **options) for name in features}
        return HetEmotionNetwork(streams, n_classes, hidden=self.hidden, negative_slope=self.negative_slope)

    def stream_module(self, network: nn.Module, stream: str) -> nn.Module:
        return network.get_submodule(f"streams.{_FEATURES[stream]}")

    def edge_sums(self, examples: Examples) -> Iterator[tuple[int, np.ndarray]]:
        for span in examples.spans():
            adjacency = examples.entries[span.entry].arrays["adjacency"][span.first : span.stop]
            yield examples.targets[span.rows[0]], adjacency.sum(dim=0).numpy()


class GraphInputs(FusionInputs):
    """A fusion network's inputs, with the values of each channel side by side, and with the example's edges.

    `past_weight` scales the summaries of the past, which are mostly noise where the pasts are short.
    """

    past_weight: Tensor

    def __init__(self, shapes: Shapes, offset: float, modality_dropout: float, summaries: int) -> None:
        super().__init__(
            {m: shape[0] * shape[1] for m, shape in shapes.items()}, offset, modality_dropout, False, summaries
        )
        self.shapes = dict(shapes)
        self.register_buffer("past_weight", torch.ones(()), persistent=bool(summaries))

    def forward(self, batch: Batch) -> tuple[Graphs]:
        def reordered(values: Tensor, modality: str) -> Tensor:
            return by_channel(values.reshape(len(values), -1, *self.shapes[modality]), modality).flatten(2)

        frames, masks = self.varied(batch)
        frames = {name: reordered(values, name) for name, values in frames.items()}
        pasts = {name: self.past_weight * reordered(values, name) for name, values in self.pasts(batch).items()}
        return (Graphs(frames, masks, pasts, batch["adjacency"]),)


class BodyModel(nn.Module):
    """From a batch to logits."""

    def __init__(self, inputs: GraphInputs, classifier: BodyNetwork) -> None:
        super().__init__()
        self.inputs, self.classifier = inputs, classifier

    def forward(self, batch: Batch) -> Tensor:
        return self.classifier(*self.inputs(batch))

    def embed(self, batch: Batch) -> Tensor:
        return self.classifier.embed(*self.inputs(batch))


class HetEmotionNetOnBody(OnBodyFrames, HetEmotionNet):
    """An example is one graph, whose nodes hold their channel's named measures in all its frames."""

    reads_frames: ClassVar[str | None] = "body"

    bands: dict[str, Any]

    def modalities(self, names: Iterable[str]) -> list[str]:
        """The modalities among `names` that give nodes, in a fixed order."""
        return in_order(name for name in names if is_node(name, self.nodes))

    def node_names(self, layout: Layout) -> list[tuple[str, str]]:
        return [(name, channel) for name in self.modalities(layout) for channel in self.channel_names(layout, name)]

    def check(self, layout: Layout) -> list[str]:
        if not self.modalities(layout):
            raise PhysiofuseError(f"method.nodes={self.nodes} leaves none of {', '.join(layout)}. Set it to all.")
        notes = super().check(layout)
        if any(self.bands.values()):
            notes.append("method.bands goes with method.frames=samples. Named measures take method.body.bands.")
        return notes

    def build(self, layout: Layout, shapes: Shapes, n_classes: int) -> BodyModel:
        stored = {name: shapes[name] for name in self.modalities(layout)}
        sizes = {name: channels_and_measures(shape, name) for name, shape in stored.items()}
        summaries, streams = shapes.get(next(iter(stored)) + PAST, (0,))[0], {}
        for name in self.streams:
            per_measure = (1 if name == "temporal" else 2) + summaries
            streams[str(name)] = NodeStream(
                [(channels, per_measure * measures) for channels, measures in sizes.values()],
                *self.graph_layers(layout, _META_PATH_GAIN),
                node_width=max(1, self.hidden // 4),
                recurrent=self.gru and name == "temporal",
                negative_slope=self.negative_slope,
            )
        pool = max(1, -(-frame_count(self.segment_s or _USUAL_SEGMENT_S, self.window_s, self.hop_s) // _GRU_STEPS))
        classifier = BodyNetwork(streams, sizes, n_classes, pool=pool, dropout=self.dropout)
        return BodyModel(GraphInputs(stored, self.offset, self.modality_dropout, summaries), classifier)

    def stream_module(self, network: nn.Module, stream: str) -> nn.Module:
        return network.get_submodule(f"classifier.streams.{stream}")

    def fit(self, network: nn.Module, train: Examples, validation: Examples, loop: Loop) -> dict[str, float]:
        from physiofuse.training.classifier import fit_classifier

        assert isinstance(network, BodyModel)
        if train.history:
            network.inputs.past_weight.fill_(past_coverage(train))
        return fit_classifier(network.classifier, partial(self.pack, network), train, validation, loop, network.inputs)

    def pack(self, network: nn.Module, examples: Examples) -> Packed:
        items = super().pack(network, examples)
        adjacency = torch.tensor(self._adjacency(items), dtype=torch.float32)
        return replace(items, per_example={**pasts_of(examples), "adjacency": adjacency})

    def edge_sums(self, examples: Examples) -> Iterator[tuple[int, np.ndarray]]:
        return zip(examples.targets, self._adjacency(super().pack(nn.Identity(), examples)), strict=True)

    def _adjacency(self, items: Packed) -> np.ndarray:
        """The mutual information between each example's nodes, `(examples, nodes, nodes)`."""
        modalities, parts = self.modalities(items.frames), []
        shapes = [channels_and_measures(items.frames[name].shape[1:], name) for name in modalities]
        sizes = [measures for channels, measures in shapes for _ in range(channels)]
        for batch in batches(items, items.device, 512):
            parts.append(np.empty((len(batch["lengths"]), len(sizes), len(sizes))))
            for rows, values in courses(batch, modalities):
                parts[-1][rows] = measure_information(
                    values, sizes, bins=self.bins, bias_correction=self.bias_correction
                )
        return np.concatenate(parts)

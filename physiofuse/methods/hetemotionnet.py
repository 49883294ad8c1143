"""HetEmotionNet (Jia et al., 2021): two streams of meta-paths, graph convolution and a GRU."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

import numpy as np
import pandas as pd
import torch
from pydantic import Field, NonNegativeFloat, PositiveInt
from torch import nn

from physiofuse.features.examples import Examples
from physiofuse.features.graphs import edge_types
from physiofuse.methods.base import Tables
from physiofuse.methods.graph_method import GraphMethod
from physiofuse.nn.hetemotionnet import GraphConvolution, GraphTransformer, HetEmotionNetwork, Stream
from physiofuse.preprocessing.layout import Layout
from physiofuse.support.settings import Share

_FEATURES = {"temporal": "signals", "spectral": "entropy"}


class HetEmotionNet(GraphMethod):
    """`conf/method/hetemotionnet.yaml` explains the settings."""

    name: ClassVar[str] = "hetemotionnet"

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
    negative_slope: Annotated[float, Field(ge=0, le=1)]

    def _types(self, layout: Layout) -> tuple[list[str], torch.Tensor]:
        kinds = [modality for modality, _ in self.node_names(layout)]
        return edge_types(kinds if self.edge_types == "pairs" else [k if k == "eeg" else "peripheral" for k in kinds])

    def build(self, layout: Layout, shapes: Mapping[str, tuple[int, ...]], n_classes: int) -> HetEmotionNetwork:
        names, types = self._types(layout)
        learns_paths = self.gtn and self.gcn and len(names) > 1  # one edge type leaves nothing to choose
        streams = {
            _FEATURES[stream]: Stream(
                shapes[_FEATURES[stream]],
                GraphTransformer(types, len(names), paths=self.meta_paths, layers=self.layers)
                if learns_paths
                else None,
                GraphConvolution(self.meta_paths if learns_paths else 1, self.negative_slope) if self.gcn else None,
                recurrent=self.gru,
                hidden=self.hidden,
                dropout=self.dropout,
                offset=self.offset,
            )
            for stream in self.streams
        }
        return HetEmotionNetwork(streams, n_classes, hidden=self.hidden, negative_slope=self.negative_slope)

    def explain(self, network: nn.Module, layout: Layout, test: Examples) -> Tables:
        """`meta_paths`: each edge type's share of each `Q` (`hop`) of eqs. 2 to 4, and its random start."""
        names, tables = self._types(layout)[0], []
        for stream in self.streams:
            transformer = network.get_submodule(f"streams.{_FEATURES[stream]}").transformer
            if isinstance(transformer, GraphTransformer):
                logits = torch.stack([transformer.logits.detach(), transformer.initial_logits])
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
        for span in examples.spans():
            adjacency = examples.entries[span.entry].arrays["adjacency"][span.first : span.stop]
            sums[examples.targets[span.rows[0]]] += adjacency.sum(dim=0).numpy()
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

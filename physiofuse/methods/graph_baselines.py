"""Five of the baselines of Jia et al., on HetEmotionNet's features."""

import math
from collections.abc import Mapping
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, PositiveInt
from torch import nn

from physiofuse.features.examples import Examples
from physiofuse.methods.graph_method import GraphMethod
from physiofuse.nn.graph_baselines import DynamicGraphNetwork, FixedGraphNetwork, Perceptron, ResidualLSTM
from physiofuse.preprocessing.layout import Layout
from physiofuse.support.settings import Share
from physiofuse.training.linear import CValues, LinearModel, fit_linear, single_frames
from physiofuse.training.loop import Loop
from physiofuse.training.packed import Packed


class Svm(GraphMethod):
    """A linear support vector machine on the entropies. Its probabilities are squashed margins."""

    name: ClassVar[str] = "svm"
    earlier_names: ClassVar = {"strengths": "C_values"}

    C_values: CValues

    def build(self, layout: Layout, shapes: Mapping[str, tuple[int, ...]], n_classes: int) -> nn.Module:
        return LinearModel(math.prod(shapes["entropy"]), n_classes)

    def pack(self, network: nn.Module, examples: Examples) -> Packed:
        return single_frames("entropy", examples.means(["entropy"]))

    def fit(self, network: nn.Module, train: Examples, validation: Examples, loop: Loop) -> dict[str, float]:
        def entropies(examples: Examples) -> np.ndarray:
            return examples.means(["entropy"])

        assert isinstance(network, LinearModel)
        return fit_linear(network, "margin", self.C_values, entropies, train, validation, loop)


class _Network(GraphMethod):
    hidden: PositiveInt
    dropout: Share


class Mlp(_Network):
    """A perceptron on each channel's differential entropies."""

    name: ClassVar[str] = "mlp"
    reads: ClassVar[tuple[str, ...]] = ("entropy",)

    def build(self, layout: Layout, shapes: Mapping[str, tuple[int, ...]], n_classes: int) -> nn.Module:
        return Perceptron(math.prod(shapes["entropy"]), n_classes, hidden=self.hidden, dropout=self.dropout)


class Gcn(_Network):
    """A graph convolutional network on each channel's differential entropies."""

    name: ClassVar[str] = "gcn"
    reads: ClassVar[tuple[str, ...]] = ("entropy", "adjacency")

    def build(self, layout: Layout, shapes: Mapping[str, tuple[int, ...]], n_classes: int) -> nn.Module:
        nodes, bands = shapes["entropy"]
        return FixedGraphNetwork(nodes, bands, n_classes, hidden=self.hidden, dropout=self.dropout)


class Dgcnn(_Network):
    """A graph network that learns its edges, on each channel's differential entropies."""

    name: ClassVar[str] = "dgcnn"
    reads: ClassVar[tuple[str, ...]] = ("entropy",)

    def build(self, layout: Layout, shapes: Mapping[str, tuple[int, ...]], n_classes: int) -> nn.Module:
        nodes, bands = shapes["entropy"]
        return DynamicGraphNetwork(nodes, bands, n_classes, hidden=self.hidden, dropout=self.dropout)


class MmResLstm(_Network):
    """A residual LSTM on each modality's samples."""

    name: ClassVar[str] = "mm_reslstm"
    reads: ClassVar[tuple[str, ...]] = ("signals",)

    layers: Annotated[int, Field(ge=1, le=32)]

    def build(self, layout: Layout, shapes: Mapping[str, tuple[int, ...]], n_classes: int) -> nn.Module:
        is_eeg = np.array([modality == "eeg" for modality, _ in self.node_names(layout)])
        groups = [np.flatnonzero(side).tolist() for side in (is_eeg, ~is_eeg) if side.any()]
        return ResidualLSTM(groups, n_classes, hidden=self.hidden, layers=self.layers, dropout=self.dropout)

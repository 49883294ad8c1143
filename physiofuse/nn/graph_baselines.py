"""The networks that Jia et al. compare with. Each is a body that gives a vector, under one output layer."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor, nn

from physiofuse.nn.bilstm import full_precision_on_cpu


class Baseline(nn.Module):
    """What the networks of HetEmotionNet's baselines share."""

    def __init__(self, width: int, n_classes: int, dropout: float) -> None:
        super().__init__()
        self.output = nn.Sequential(nn.Dropout(dropout), nn.Linear(width, n_classes))

    def embed(self, batch: Mapping[str, Tensor]) -> Tensor:
        raise NotImplementedError

    def forward(self, batch: Mapping[str, Tensor]) -> Tensor:
        return self.output(self.embed(batch))


class Perceptron(Baseline):
    """Two hidden layers over the differential entropies."""

    def __init__(self, features: int, n_classes: int, *, hidden: int, dropout: float) -> None:
        super().__init__(hidden, n_classes, dropout)
        self.body = nn.Sequential(
            nn.Flatten(),
            nn.Linear(features, hidden),
            nn.ReLU(),
            nn.Dropout(dropout),
            nn.Linear(hidden, hidden),
            nn.ReLU(),
        )

    def embed(self, batch: Mapping[str, Tensor]) -> Tensor:
        return self.body(batch["entropy"])


class FixedGraphNetwork(Baseline):
    """Two graph convolutions (Kipf and Welling, 2017) over each window's mutual information."""

    def __init__(self, nodes: int, bands: int, n_classes: int, *, hidden: int, dropout: float) -> None:
        from torch_geometric.nn.dense import DenseGCNConv

        super().__init__(nodes * hidden, n_classes, dropout)
        self.layers = nn.ModuleList([DenseGCNConv(bands, hidden), DenseGCNConv(hidden, hidden)])

    def embed(self, batch: Mapping[str, Tensor]) -> Tensor:
        x = batch["entropy"]
        for layer in self.layers:
            x = layer(x, batch["adjacency"]).relu()
        return x.flatten(1)


class DynamicGraphNetwork(Baseline):
    """DGCNN (Song et al., 2018): Chebyshev filters of order 2 over one learnt graph, and a 1x1 convolution."""

    def __init__(self, nodes: int, bands: int, n_classes: int, *, hidden: int, dropout: float) -> None:
        super().__init__(nodes * hidden, n_classes, dropout)
        self.adjacency = nn.Parameter(torch.empty(nodes, nodes).uniform_(0.01, 0.5))
        self.mix = nn.Linear(3 * bands, hidden)

    def embed(self, batch: Mapping[str, Tensor]) -> Tensor:
        graph = (self.adjacency + self.adjacency.T).relu()
        scale = (graph.sum(dim=1) + 1e-6).rsqrt()
        laplacian = -scale[:, None] * graph * scale  # rescaled for a largest eigenvalue of 2
        x = batch["entropy"]
        first = laplacian @ x
        return self.mix(torch.cat([x, first, 2 * laplacian @ first - x], dim=2)).relu().flatten(1)


class ResidualLSTM(Baseline):
    """MM-ResLSTM (Ma et al., 2019): a branch per group of nodes, with recurrent weights shared between them.

    The branches go through each LSTM as one batch. Each fills its own block of the input, and so has input
    weights of its own.
    """

    order: Tensor

    def __init__(
        self, groups: Sequence[Sequence[int]], n_classes: int, *, hidden: int, layers: int, dropout: float
    ) -> None:
        super().__init__(len(groups) * hidden, n_classes, dropout)
        self.sizes = [len(group) for group in groups]
        self.register_buffer("order", torch.tensor([node for group in groups for node in group]), persistent=False)
        self.inputs = nn.ModuleList(nn.Linear(len(group), hidden) for group in groups)
        self.lstms = nn.ModuleList(nn.LSTM(len(groups) * hidden, hidden, batch_first=True) for _ in range(layers))
        self.norm = nn.LayerNorm(hidden, elementwise_affine=False)

    def embed(self, batch: Mapping[str, Tensor]) -> Tensor:
        groups = batch["signals"].index_select(1, self.order).mT.split(self.sizes, dim=2)
        x = torch.stack([linear(group) for linear, group in zip(self.inputs, groups, strict=True)])
        own_block = torch.eye(len(x), device=x.device)[:, None, None, :, None]
        with full_precision_on_cpu():
            for lstm in self.lstms:
                states = lstm((x.float()[..., None, :] * own_block).flatten(3).flatten(0, 1))[0]
                x = self.norm(x + states.view(x.shape))
        return torch.cat(list(x[:, :, -1]), dim=1)

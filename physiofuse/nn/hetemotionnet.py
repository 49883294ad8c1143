"""HetEmotionNet (Jia et al., section 4), with every step of a sequence in one batched product."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from physiofuse.nn.bilstm import full_precision_on_cpu
from physiofuse.nn.encoders import Dropout


class GraphTransformer(nn.Module):
    """Learns meta-paths (eqs. 2 to 4): `(batch, nodes, nodes) -> (batch, paths, nodes, nodes)`.

    `H1 = D^-1 Q1 Q2 + I` and `Hl = D^-1 Ql H(l-1) + I`, where each `Q` weighs the edge types by a softmax.
    Every edge has one type, so that weighted sum is the adjacency times a weight looked up per edge.
    The softmax takes `gain` times the parameters, so that it can leave the uniform under a strong weight decay.
    """

    types: Tensor
    initial_logits: Tensor

    def __init__(self, types: Tensor, n_types: int, *, paths: int, layers: int, gain: float = 1.0) -> None:
        super().__init__()
        self.gain = gain
        self.register_buffer("types", nn.functional.one_hot(types, n_types).float(), persistent=False)
        self.logits = nn.Parameter(0.5 / gain * torch.randn(layers + 1, paths, n_types))
        self.register_buffer("initial_logits", self.logits.detach().clone(), persistent=False)

    def forward(self, adjacency: Tensor) -> Tensor:
        first, second, *later = torch.einsum("hpt,uvt->hpuv", (self.gain * self.logits).softmax(dim=2), self.types)
        adjacency = adjacency[:, None]
        graph = adjacency * second
        for weights in (first, *later):
            product = ((adjacency * weights) @ graph).float()
            graph = torch.addcmul(_identity(product), product, 1 / (product.sum(dim=3, keepdim=True) + 1e-8))
        return graph


class GraphConvolution(nn.Module):
    """Eqs. 8 and 9 on every step: `(batch, nodes, steps)`, under graphs `(batch, paths, nodes, nodes)`."""

    def __init__(self, paths: int, negative_slope: float) -> None:
        super().__init__()
        self.negative_slope = negative_slope
        self.weight, self.bias = nn.Parameter(torch.ones(())), nn.Parameter(torch.zeros(()))
        self.path_weights = nn.Parameter(torch.full((paths,), 1 / paths))

    def forward(self, x: Tensor, graphs: Tensor) -> Tensor:
        graphs = graphs + _identity(graphs)
        scale = graphs.sum(dim=3).rsqrt()
        operator = graphs * (self.weight * scale[..., :, None] * scale[..., None, :])
        mixed = nn.functional.leaky_relu(operator.flatten(1, 2) @ x, self.negative_slope, inplace=True)
        weights = self.path_weights.expand(len(x), 1, -1)
        summed = (weights @ mixed.view(len(x), len(self.path_weights), -1)).view(x.shape)
        return summed + self.bias * self.path_weights.sum()


def _identity(like: Tensor) -> Tensor:
    return torch.eye(like.shape[-1], dtype=like.dtype, device=like.device)


class Stream(nn.Module):
    """One domain's graph sequence to a vector. A part that is None is ablated.

    Without the convolution, the meta-paths would go unused, so the nodes then pass straight to the GRU.
    In training each node's level is shifted at random by about `offset`, as another person's would be.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        transformer: GraphTransformer | None,
        convolution: GraphConvolution | None,
        *,
        recurrent: bool,
        hidden: int,
        dropout: float,
        offset: float = 0.0,
    ) -> None:
        super().__init__()
        nodes, steps = shape
        self.offset = offset
        self.dropout, self.transformer, self.convolution = Dropout(dropout), transformer, convolution
        self.gru = nn.GRU(nodes, nodes, bidirectional=True) if recurrent else None
        width = 2 * nodes if recurrent else nodes
        self.norm = nn.BatchNorm1d(width)
        self.projection = nn.Linear(steps, hidden)
        self.width = width * hidden

    def forward(self, x: Tensor, adjacency: Tensor) -> Tensor:
        if self.training and self.offset:
            x = x + self.offset * torch.randn_like(x[..., :1])
        x = self.dropout(x)
        if self.convolution:
            x = self.convolution(x, self.transformer(adjacency) if self.transformer else adjacency[:, None])
        if self.gru:
            with full_precision_on_cpu():
                x = self.gru(x.float().permute(2, 0, 1).contiguous())[0].permute(1, 2, 0)
        return self.projection(self.norm(x.float().contiguous())).flatten(1)


class HetEmotionNetwork(nn.Module):
    """The streams, each named after the feature that it reads, and the fusion head (eqs. 14 and 15)."""

    def __init__(self, streams: Mapping[str, Stream], n_classes: int, *, hidden: int, negative_slope: float) -> None:
        super().__init__()
        self.streams = nn.ModuleDict(streams)
        width = sum(stream.width for stream in streams.values())
        self.fusion = nn.Sequential(nn.Linear(width, hidden), nn.LeakyReLU(negative_slope))
        self.output = nn.Linear(hidden, n_classes)

    def embed(self, batch: Mapping[str, Tensor]) -> Tensor:
        codes = [stream(batch[name], batch["adjacency"]) for name, stream in self.streams.items()]
        return self.fusion(torch.cat(codes, dim=1))

    def forward(self, batch: Mapping[str, Tensor]) -> Tensor:
        return self.output(self.embed(batch))

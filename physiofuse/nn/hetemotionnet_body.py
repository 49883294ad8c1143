"""HetEmotionNet on named measures. A node is a channel, and holds that channel's measures over the whole example.

The temporal stream reads them frame by frame. The spectral stream reads them by time scale: each measure's mean and
spread over the example. Under history, both also read each measure's summaries of the past minutes.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from physiofuse.nn.bilstm import full_precision_on_cpu
from physiofuse.nn.hetemotionnet import GraphConvolution, GraphTransformer
from physiofuse.nn.masking import ByModality, masked_mean, mean_and_spread, nan_if_absent, pooled, zeroed

_SPREAD_NOISE, _LEAST_SCALE = 0.3, 0.01


class Graphs(NamedTuple):
    """A batch. By modality, `frames` are `(batch, steps, channels * measures)` and `masks` `(batch, steps)`.

    `pasts` are `(batch, summaries, channels * measures)`, and `adjacency` is `(batch, nodes, nodes)`.
    """

    frames: ByModality
    masks: ByModality
    pasts: ByModality
    adjacency: Tensor


class BiGRU(nn.Module):
    """`(batch, steps, width) -> (batch, steps, 2 * hidden)`. Padding after the last step that counts has no effect."""

    def __init__(self, width: int, hidden: int) -> None:
        super().__init__()
        self.ahead, self.back = nn.GRU(width, hidden, batch_first=True), nn.GRU(width, hidden, batch_first=True)

    def forward(self, steps: Tensor, counts: Tensor) -> Tensor:
        numbers = torch.arange(steps.shape[1], device=steps.device)
        flipped = ((counts * numbers).amax(dim=1, keepdim=True) - numbers).clamp(min=0)[..., None]
        with full_precision_on_cpu():
            back = self.back(steps.float().take_along_dim(flipped, dim=1))[0].take_along_dim(flipped, dim=1)
            return torch.cat([self.ahead(steps.float())[0], back], dim=2)


class NodeStream(nn.Module):
    """Embeds each node, follows the meta-paths, and reads the steps. A part that is None is ablated.

    `inputs` gives each modality's numbers of channels and of values per channel. Modalities differ in their measures,
    so every node has its own linear map to `node_width`.
    """

    def __init__(
        self,
        inputs: Sequence[tuple[int, int]],
        transformer: GraphTransformer | None,
        convolution: GraphConvolution | None,
        *,
        node_width: int,
        recurrent: bool,
        negative_slope: float,
    ) -> None:
        super().__init__()
        nodes = sum(channels for channels, _ in inputs)
        self.embeddings = nn.ParameterList(
            torch.randn(channels, values, node_width) * 0.5 / math.sqrt(values) for channels, values in inputs
        )
        self.bias = nn.Parameter(torch.zeros(nodes, 1, node_width))
        self.transformer, self.convolution, self.negative_slope = transformer, convolution, negative_slope
        self.message = nn.Linear(node_width, node_width) if convolution else None
        self.gru = BiGRU(nodes * node_width, node_width) if recurrent else None
        self.width = 2 * node_width if recurrent else nodes * node_width

    def forward(self, values: Sequence[Tensor], masks: Tensor, adjacency: Tensor) -> Tensor:
        """From each modality's `(batch, steps, channels, values)` and `masks` `(batch, nodes, steps)` to a vector."""
        parts = [torch.einsum("bscv,cvw->bcsw", x, weight) for x, weight in zip(values, self.embeddings, strict=True)]
        nodes = zeroed(torch.cat(parts, dim=1) + self.bias, masks)
        if self.convolution and self.message:
            graphs = self.transformer(adjacency) if self.transformer else adjacency[:, None]
            nodes = nodes + self.message(self.convolution(nodes.flatten(2), graphs).view(nodes.shape))
        steps = zeroed(nn.functional.leaky_relu(nodes, self.negative_slope), masks).transpose(1, 2).flatten(2)
        counts = masks.any(dim=1)
        if self.gru:
            steps = self.gru(steps, counts)
        return masked_mean(steps, counts)


class BodyNetwork(nn.Module):
    """The streams, each with its own output layer. They learn apart, and their logits are averaged.

    `shapes` gives each modality's numbers of channels and measures. The temporal stream takes a step for every `pool`
    frames. In training, `dropout` takes whole nodes, and units of each stream's output.
    """

    centre: Tensor
    scale: Tensor

    def __init__(
        self,
        streams: Mapping[str, NodeStream],
        shapes: Mapping[str, tuple[int, int]],
        n_outputs: int,
        *,
        pool: int,
        dropout: float,
    ) -> None:
        super().__init__()
        self.shapes, self.pool, self.dropout = dict(shapes), pool, dropout
        self.streams = nn.ModuleDict(streams)
        self.outputs = nn.ModuleDict({name: nn.Linear(stream.width, n_outputs) for name, stream in streams.items()})
        self.register_buffer("centre", torch.zeros(sum(map(math.prod, shapes.values()))))
        self.register_buffer("scale", torch.ones_like(self.centre))

    @torch.no_grad()
    def adapt(self, batches: Iterable[tuple[Graphs]]) -> None:
        """Standardise the spreads by those of all training examples."""
        rows = []
        for ((frames, masks, _, _),) in batches:
            summaries = [nan_if_absent(mean_and_spread(frames[m], masks[m]), masks[m]) for m in self.shapes]
            rows.append(torch.cat(summaries, dim=2)[:, 1])
        spreads = torch.cat(rows)
        self.centre = spreads.nanmean(dim=0).nan_to_num()
        self.scale = (spreads - self.centre).square().nanmean(dim=0).sqrt().nan_to_num().clamp(min=_LEAST_SCALE)

    def votes(self, graphs: Graphs) -> Tensor:
        """The logits of each stream, `(streams, batch, n_outputs)`."""
        codes = [nn.functional.dropout(code, self.dropout, self.training) for code in self._codes(graphs)]
        return torch.stack([output(code) for output, code in zip(self.outputs.values(), codes, strict=True)])

    def forward(self, graphs: Graphs) -> Tensor:
        return self.votes(graphs).mean(dim=0)

    def embed(self, graphs: Graphs) -> Tensor:
        return torch.cat(self._codes(graphs), dim=1)

    def _codes(self, graphs: Graphs) -> list[Tensor]:
        is_kept = self._by_node([graphs.masks[m].any(dim=1, keepdim=True) for m in self.shapes])
        if self.training and self.dropout:
            is_left = is_kept & (torch.rand(is_kept.shape, device=is_kept.device) >= self.dropout)
            is_kept = torch.where(is_left.any(dim=1, keepdim=True), is_left, is_kept)
        adjacency, codes = graphs.adjacency * is_kept * is_kept.mT, []
        for name, stream in self.streams.items():
            if name == "spectral":
                codes.append(stream(self._by_time_scale(graphs), is_kept, adjacency))
            else:
                values, masks = self._by_step(graphs)
                codes.append(stream(values, masks & is_kept, adjacency))
        return codes

    def _by_node(self, masks: Sequence[Tensor]) -> Tensor:
        """Each modality's `(batch, steps)` as `(batch, nodes, steps)`."""
        pairs = zip(masks, self.shapes.values(), strict=True)
        return torch.cat([mask[:, None].expand(-1, channels, -1) for mask, (channels, _) in pairs], dim=1)

    def _by_step(self, graphs: Graphs) -> tuple[list[Tensor], Tensor]:
        """Each modality's averaged frames beside its pasts, `(batch, steps, channels, values)`, and nodes' masks."""
        values, masks = [], []
        for name, shape in self.shapes.items():
            frames, mask = pooled(graphs.frames[name], graphs.masks[name], self.pool)
            frames = frames.unflatten(2, shape)
            if graphs.pasts:
                pasts = graphs.pasts[name].unflatten(2, shape).transpose(1, 2).flatten(2)
                frames = torch.cat([frames, pasts[:, None].expand(-1, frames.shape[1], -1, -1)], dim=3)
            values.append(frames)
            masks.append(mask)
        return values, self._by_node(masks)

    def _by_time_scale(self, graphs: Graphs) -> list[Tensor]:
        """Each modality's means, spreads and pasts, as one step: `(batch, 1, channels, summaries * measures)`."""
        summaries = torch.cat([mean_and_spread(graphs.frames[m], graphs.masks[m]) for m in self.shapes], dim=2)
        spreads = (summaries[:, 1] - self.centre) / self.scale
        if self.training:
            spreads = spreads + _SPREAD_NOISE * torch.randn_like(spreads)
        parts = [summaries[:, :1], spreads[:, None]]
        if graphs.pasts:
            parts.append(torch.cat([graphs.pasts[m] for m in self.shapes], dim=2))
        by_modality = torch.cat(parts, dim=1).split(list(map(math.prod, self.shapes.values())), dim=2)
        pairs = zip(by_modality, self.shapes.values(), strict=True)
        return [values.unflatten(2, shape).transpose(1, 2).flatten(2)[:, None] for values, shape in pairs]

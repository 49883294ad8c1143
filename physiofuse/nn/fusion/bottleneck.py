"""MBT: Nagrani, Yang, Arnab, Jansen, Schmid and Sun, "Attention Bottlenecks for Multimodal Fusion", 2021."""

import torch
from torch import Tensor, nn

from physiofuse.nn.attention import Block, Tokens
from physiofuse.nn.masking import ByModality, masked_mean, presence


class BottleneckTransformer(nn.Module):
    """Each modality has its own transformer, and they meet only in a few learned tokens T.

    Each layer does [Z_m; T_m] = Layer_m([Z_m; T]), and then T = mean_m T_m over the modalities present. So it takes
    two layers for one modality to reach another. One linear layer reads each Z_m's mean, and the logits are averaged.
    """

    def __init__(
        self,
        widths: dict[str, int],
        n_outputs: int,
        hidden: int,
        heads: int,
        layers: int,
        bottlenecks: int,
        pool: int,
        dropout: float,
    ) -> None:
        super().__init__()
        self.encoders = Tokens(widths, hidden, pool)
        self.bottleneck = nn.Parameter(0.02 * torch.randn(bottlenecks, hidden))
        self.layers = nn.ModuleList(
            nn.ModuleDict({name: Block(hidden, heads, dropout) for name in widths}) for _ in range(layers)
        )
        self.norm = nn.LayerNorm(hidden)
        self.output = nn.Linear(hidden, n_outputs)

    def summaries(self, frames: ByModality, masks: ByModality) -> Tensor:
        """The mean of each Z_m, `(batch, modalities, hidden)`."""
        tokens, token_masks = self.encoders(frames, masks)
        is_present, count = presence(masks, self.encoders), len(self.bottleneck)
        key_masks = [nn.functional.pad(mask, (0, count), value=True) for mask in token_masks]
        shared = self.bottleneck.expand(len(is_present), -1, -1)
        for layer in self.layers:
            steps = zip(layer.children(), tokens, key_masks, strict=True)
            results = [block(torch.cat([own, shared], dim=1), mask) for block, own, mask in steps]
            tokens = [result[:, :-count] for result in results]
            shared = masked_mean(torch.stack([result[:, -count:] for result in results], dim=2), is_present[:, None])
        means = [masked_mean(self.norm(own), mask) for own, mask in zip(tokens, token_masks, strict=True)]
        return torch.stack(means, dim=1)

    def embed(self, frames: ByModality, masks: ByModality) -> Tensor:
        return masked_mean(self.summaries(frames, masks), presence(masks, self.encoders))

    def forward(self, frames: ByModality, masks: ByModality) -> Tensor:
        return self.output(self.embed(frames, masks))

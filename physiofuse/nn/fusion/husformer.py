"""Wang et al., "Husformer: A Multi-Modal Transformer for Multi-Modal Human State Recognition", 2024."""

import torch
from torch import Tensor, nn

from physiofuse.nn.attention import Stack, Tokens
from physiofuse.nn.masking import ByModality, masked_mean


class Husformer(nn.Module):
    """F = all modalities' tokens, joined in time. Z_m = a stack that attends from the tokens E_m to F.

    All Z_m, joined in time, pass a self-attention stack and a linear layer. They are pooled by a masked mean, where
    the paper learns a weight for each position and so fixes the length.
    """

    def __init__(
        self, widths: dict[str, int], n_outputs: int, hidden: int, heads: int, layers: int, pool: int, dropout: float
    ) -> None:
        super().__init__()
        self.encoders = Tokens(widths, hidden, pool)
        self.crossmodal = nn.ModuleDict({name: Stack(hidden, heads, layers, dropout) for name in widths})
        self.self_attention = Stack(hidden, heads, layers, dropout)
        self.output = nn.Linear(hidden, n_outputs)

    def embed(self, frames: ByModality, masks: ByModality) -> Tensor:
        tokens, token_masks = self.encoders(frames, masks)
        fused, mask = torch.cat(tokens, dim=1), torch.cat(token_masks, dim=1)
        reinforced = [stack(own, mask, fused) for stack, own in zip(self.crossmodal.values(), tokens, strict=True)]
        return masked_mean(self.self_attention(torch.cat(reinforced, dim=1), mask), mask)

    def forward(self, frames: ByModality, masks: ByModality) -> Tensor:
        return self.output(self.embed(frames, masks))

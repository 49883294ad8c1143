"""MulT: Tsai et al., "Multimodal Transformer for Unaligned Multimodal Language Sequences", 2019."""

import torch
from torch import Tensor, nn

from physiofuse.nn.attention import Stack, Tokens
from physiofuse.nn.masking import ByModality, masked_mean, zeroed


class CrossmodalTransformer(nn.Module):
    """For each ordered pair of modalities, a stack attends from the tokens E_a to the unchanged E_b.

    The results for each a are joined by feature, pass a self-attention stack, and are averaged over the tokens that
    count, where the paper takes the last. A residual MLP and a linear layer follow. The pair of an absent modality
    gives 0. Beyond the paper, E_a is joined to its results, so that a lone modality is still heard.
    """

    def __init__(
        self, widths: dict[str, int], n_outputs: int, hidden: int, heads: int, layers: int, pool: int, dropout: float
    ) -> None:
        super().__init__()
        count, joined = len(widths), len(widths) * hidden
        self.encoders = Tokens(widths, hidden, pool)
        self.crossmodal = nn.ModuleList(Stack(hidden, heads, layers, dropout) for _ in range(count * (count - 1)))
        self.projections = nn.ModuleList(nn.Linear(joined, hidden) for _ in widths)
        self.self_attention = nn.ModuleList(Stack(hidden, heads, layers, dropout) for _ in widths)
        self.residual = nn.Sequential(
            nn.Linear(joined, joined), nn.ReLU(), nn.Dropout(dropout), nn.Linear(joined, joined)
        )
        self.output = nn.Linear(joined, n_outputs)

    def embed(self, frames: ByModality, masks: ByModality) -> Tensor:
        tokens, token_masks = self.encoders(frames, masks)
        stacks, summaries = iter(self.crossmodal), []
        for target, (queries, mask) in enumerate(zip(tokens, token_masks, strict=True)):
            results = [queries]
            for source, (keys, key_mask) in enumerate(zip(tokens, token_masks, strict=True)):
                if source != target:
                    results.append(zeroed(next(stacks)(queries, key_mask, keys), key_mask.any(dim=1, keepdim=True)))
            joined = self.projections[target](torch.cat(results, dim=2))
            summaries.append(masked_mean(self.self_attention[target](joined, mask), mask))
        summary = torch.cat(summaries, dim=1)
        return summary + self.residual(summary)

    def forward(self, frames: ByModality, masks: ByModality) -> Tensor:
        return self.output(self.embed(frames, masks))

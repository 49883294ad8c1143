"""The parts that the fusion transformers share: tokens with positions, and an attention block that takes masks."""

import math
from collections.abc import Mapping

import torch
from torch import Tensor, nn

from physiofuse.nn.encoders import Dropout
from physiofuse.nn.masking import ByModality, pooled, zeroed


class Tokens(nn.ModuleDict):
    """E_m = sqrt(d) W_m X_m + sinusoidal positions (Tsai et al., 2019), with one token for every `pool` frames.

    Positions start at 0 for each modality, so tokens of the same time share one.
    """

    def __init__(self, widths: Mapping[str, int], hidden: int, pool: int) -> None:
        super().__init__({name: nn.Linear(width, hidden, bias=False) for name, width in widths.items()})
        self.hidden, self.pool = hidden, pool

    def forward(self, frames: ByModality, masks: ByModality) -> tuple[list[Tensor], list[Tensor]]:
        """Returns each modality's tokens, `(batch, tokens, hidden)`, and their masks."""
        tokens, token_masks = [], []
        for name, projection in self.items():
            means, mask = pooled(frames[name], masks[name], self.pool)
            tokens.append(math.sqrt(self.hidden) * projection(means) + self._positions(means.shape[1], means.device))
            token_masks.append(mask)
        return tokens, token_masks

    def _positions(self, count: int, device: torch.device) -> Tensor:
        units = torch.arange(self.hidden, device=device)
        angles = torch.arange(count, device=device)[:, None] / 10_000 ** (2 * (units // 2) / self.hidden)
        return torch.where(units % 2 == 0, angles.sin(), angles.cos())


class Attention(nn.Module):
    """Att(Q, K) = softmax(Q Wq (K Wk)' / sqrt(d_head)) K Wv for each head, over the keys that count."""

    def __init__(self, hidden: int, heads: int) -> None:
        super().__init__()
        if hidden % heads:
            raise ValueError(f"hidden={hidden} must be a multiple of heads={heads}")
        self.heads = heads
        self.query, self.key_and_value = nn.Linear(hidden, hidden), nn.Linear(hidden, 2 * hidden)
        self.output = nn.Linear(hidden, hidden)

    def forward(self, queries: Tensor, keys: Tensor, key_mask: Tensor) -> Tensor:
        """`(batch, queries, hidden)`, `(batch, keys, hidden)` and `(batch, keys)` to `(batch, queries, hidden)`."""
        parts = self.query(queries), *self.key_and_value(keys).chunk(2, dim=2)
        query, key, value = (part.unflatten(2, (self.heads, -1)).transpose(1, 2) for part in parts)
        has_key = key_mask.any(dim=1, keepdim=True)
        is_seen = key_mask | ~has_key  # with no key at all, some kernels would give NaN
        attended = nn.functional.scaled_dot_product_attention(query, key, value, is_seen[:, None, None])
        return self.output(zeroed(attended.transpose(1, 2).flatten(2), has_key))


class Block(nn.Module):
    """One transformer layer: Z += Att(LN Z, LN K), then Z += FFN(LN Z). With K = Z it is self-attention."""

    def __init__(self, hidden: int, heads: int, dropout: float) -> None:
        super().__init__()
        self.norm, self.attention = nn.LayerNorm(hidden), Attention(hidden, heads)
        self.feed_forward = nn.Sequential(
            nn.LayerNorm(hidden), nn.Linear(hidden, 2 * hidden), nn.ReLU(), nn.Linear(2 * hidden, hidden)
        )
        self.dropout = Dropout(dropout)

    def forward(self, tokens: Tensor, key_mask: Tensor, keys: Tensor | None = None) -> Tensor:
        queries = self.norm(tokens)
        tokens = tokens + self.dropout(self.attention(queries, queries if keys is None else self.norm(keys), key_mask))
        return tokens + self.dropout(self.feed_forward(tokens))


class Stack(nn.Module):
    """`layers` blocks and a last layer norm. Given `keys`, every block attends to those same keys."""

    def __init__(self, hidden: int, heads: int, layers: int, dropout: float) -> None:
        super().__init__()
        self.blocks = nn.ModuleList(Block(hidden, heads, dropout) for _ in range(layers))
        self.norm = nn.LayerNorm(hidden)

    def forward(self, tokens: Tensor, key_mask: Tensor, keys: Tensor | None = None) -> Tensor:
        for block in self.blocks:
            tokens = block(tokens, key_mask, keys)
        return self.norm(tokens)

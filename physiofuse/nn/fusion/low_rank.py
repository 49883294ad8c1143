"""Liu, Shen, Lakshminarasimhan, Liang, Zadeh and Morency, "Efficient Low-rank Multimodal Fusion", 2018."""

import math

import torch
from torch import Tensor, nn

from physiofuse.nn.encoders import MeanEncoders
from physiofuse.nn.masking import ByModality


class LowRankFusion(nn.Module):
    """y = b + sum_r w_r prod_m ([1; h_m] F_mr): a linear layer on tensor fusion's Z, without ever forming Z.

    As in the authors' code, the product comes before the sum over r. An absent modality has h_m = 0 and keeps its 1.
    """

    def __init__(self, widths: dict[str, int], n_outputs: int, hidden: int, rank: int, dropout: float) -> None:
        super().__init__()
        self.encoders = MeanEncoders(widths, hidden, dropout)
        factors = torch.randn(len(widths), hidden + 1, rank, n_outputs) * 0.5 / math.sqrt(hidden)
        factors[:, 0] = 1  # each term starts near 1, so a product of many modalities neither vanishes nor explodes
        self.factors = nn.Parameter(factors)
        self.rank_weights = nn.Parameter(torch.randn(rank) / rank)
        self.bias = nn.Parameter(torch.zeros(n_outputs))

    def forward(self, frames: ByModality, masks: ByModality) -> Tensor:
        codes = nn.functional.pad(self.encoders(frames, masks).tanh(), (1, 0), value=1)
        product, *others = torch.einsum("bmh,mhro->mbro", codes, self.factors)
        for term in others:  # the gradient of torch.prod would wait for the GPU
            product = product * term
        return self.bias + torch.einsum("bro,r->bo", product, self.rank_weights)

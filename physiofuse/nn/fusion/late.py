"""Late fusion by the product rule of Kittler, Hatef, Duin and Matas, "On Combining Classifiers", 1998."""

import torch
from torch import Tensor, nn

from physiofuse.nn.encoders import MeanEncoders
from physiofuse.nn.masking import ByModality, masked_mean, presence


class LateFusion(nn.Module):
    """p = softmax(mean_m log p_m): the normalised geometric mean of a classifier for each modality that is present.

    The mean of their logits gives the same p, and also serves a rating.
    """

    def __init__(self, widths: dict[str, int], n_outputs: int, hidden: int, dropout: float) -> None:
        super().__init__()
        self.encoders = MeanEncoders(widths, hidden, dropout)
        self.outputs = nn.ModuleDict({name: nn.Linear(hidden, n_outputs) for name in widths})

    def forward(self, frames: ByModality, masks: ByModality) -> Tensor:
        codes = self.encoders(frames, masks).unbind(dim=1)
        logits = [output(code) for output, code in zip(self.outputs.values(), codes, strict=True)]
        return masked_mean(torch.stack(logits, dim=1), presence(masks, self.encoders))

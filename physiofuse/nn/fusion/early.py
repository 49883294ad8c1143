"""Early fusion, as surveyed by Baltrušaitis, Ahuja and Morency, "Multimodal Machine Learning", 2019."""

import torch
from torch import Tensor, nn

from physiofuse.nn.masking import ByModality, any_modality, masked_mean, zeroed


class EarlyFusion(nn.Module):
    """y = f([X_1; ...; X_M]): the modalities are joined frame by frame, each with a flag for whether it counts.

    f is a hidden layer on each joined frame, the mean over time, and a linear layer. With `hidden=0` it is linear in
    the frames' means, which is logistic regression.
    """

    def __init__(self, widths: dict[str, int], n_outputs: int, hidden: int, dropout: float) -> None:
        super().__init__()
        self.modalities, joined = list(widths), sum(widths.values()) + len(widths)
        self.joint = nn.Sequential(nn.Linear(joined, hidden), nn.ReLU()) if hidden else nn.Identity()
        self.dropout = nn.Dropout(dropout)
        self.output = nn.Linear(hidden or joined, n_outputs)

    def embed(self, frames: ByModality, masks: ByModality) -> Tensor:
        values = [zeroed(frames[name], masks[name]) for name in self.modalities]
        flags = [masks[name][..., None].to(values[0].dtype) for name in self.modalities]
        return self.dropout(masked_mean(self.joint(torch.cat([*values, *flags], dim=2)), any_modality(masks)))

    def forward(self, frames: ByModality, masks: ByModality) -> Tensor:
        return self.output(self.embed(frames, masks))

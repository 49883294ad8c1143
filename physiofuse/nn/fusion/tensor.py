"""Zadeh, Chen, Poria, Cambria and Morency, "Tensor Fusion Network for Multimodal Sentiment Analysis", 2017."""

from torch import Tensor, nn

from physiofuse.nn.encoders import MeanEncoders
from physiofuse.nn.masking import ByModality
from physiofuse.support.errors import PhysiofuseError

_MOST_WEIGHTS = 2**28  # 4 GB with their gradients and Adam's state


def outer_product(codes: Tensor) -> Tensor:
    """Z = the outer product of all [1; h_m], `(batch, modalities, size) -> (batch, (size + 1) ** modalities)`."""
    product, *others = nn.functional.pad(codes, (1, 0), value=1).unbind(dim=1)
    for code in others:
        product = (product[:, :, None] * code[:, None]).flatten(1)
    return product


class TensorFusion(nn.Module):
    """y = MLP(Z), where Z holds every product of at most one unit from each modality's encoding of `size` units.

    An absent modality has h_m = 0 and keeps its 1, so exactly the terms without it remain.
    """

    def __init__(self, widths: dict[str, int], n_outputs: int, size: int, hidden: int, dropout: float) -> None:
        super().__init__()
        entries = (size + 1) ** len(widths)
        if entries * hidden > _MOST_WEIGHTS:
            raise PhysiofuseError(
                f"the outer product of {len(widths)} modalities has {entries:,} entries, too large for memory",
                remedy="Lower network.size, or use network=low_rank",
            )
        self.encoders = MeanEncoders(widths, size, dropout=0)
        self.fusion = nn.Sequential(nn.Linear(entries, hidden), nn.ReLU(), nn.Dropout(dropout))
        self.output = nn.Linear(hidden, n_outputs)

    def embed(self, frames: ByModality, masks: ByModality) -> Tensor:
        codes = self.encoders(frames, masks).tanh()  # bounded, or the product of many would explode
        return self.fusion(outer_product(codes))

    def forward(self, frames: ByModality, masks: ByModality) -> Tensor:
        return self.output(self.embed(frames, masks))

"""Arevalo, Solorio, Montes-y-Gómez and González, "Gated Multimodal Units for Information Fusion", 2017."""

import torch
from torch import Tensor, nn

from physiofuse.nn.encoders import MeanEncoders
from physiofuse.nn.masking import ByModality, masked_softmax, presence, zeroed


class GatedUnit(nn.Module):
    """a_m = W_m LN(h_m); z = softmax_m(W_z [a_1; ...; a_M]); g = sum_m z_m * tanh(a_m), with a gate for each unit.

    The softmax covers the modalities that are present, and for two it is the paper's sigmoid. A layer norm takes the
    place of the authors' batch norm, whose statistics would count absent modalities.
    """

    def __init__(self, widths: dict[str, int], n_outputs: int, hidden: int, dropout: float) -> None:
        super().__init__()
        self.encoders = MeanEncoders(widths, hidden, dropout)
        self.projections = nn.ModuleDict(
            {name: nn.Sequential(nn.LayerNorm(hidden), nn.Linear(hidden, hidden, bias=False)) for name in widths}
        )
        self.gate = nn.Linear(len(widths) * hidden, len(widths) * hidden, bias=False)
        self.output = nn.Linear(hidden, n_outputs)

    def embed(self, frames: ByModality, masks: ByModality) -> Tensor:
        codes, is_present = self.encoders(frames, masks).unbind(dim=1), presence(masks, self.encoders)
        projected = [projection(code) for projection, code in zip(self.projections.values(), codes, strict=True)]
        activations = zeroed(torch.stack(projected, dim=1), is_present)
        gates = masked_softmax(self.gate(activations.flatten(1)).view_as(activations), is_present[..., None], dim=1)
        return (gates * activations.tanh()).sum(dim=1)

    def forward(self, frames: ByModality, masks: ByModality) -> Tensor:
        return self.output(self.embed(frames, masks))

"""The sequence encoder of Liu et al., eq. 8 and Fig. 6."""

import torch
from torch import Tensor, nn


class MaxPoolBiLSTM(nn.Module):
    """A bidirectional LSTM and the maximum over time, `(batch, steps, dim) -> (batch, 2 * hidden)`.

    Steps past `lengths` have no effect. The backward LSTM reads each sequence flipped within its own
    length, which needs neither packing nor lengths on the CPU.
    """

    def __init__(self, dim: int, hidden: int) -> None:
        super().__init__()
        self.ahead = nn.LSTM(dim, hidden, batch_first=True)
        self.back = nn.LSTM(dim, hidden, batch_first=True)

    def forward(self, sequences: Tensor, lengths: Tensor) -> Tensor:
        steps_left = lengths[:, None] - 1 - torch.arange(sequences.shape[1], device=sequences.device)
        flipped = sequences.gather(1, steps_left.clamp(min=0)[..., None].expand_as(sequences))
        with full_precision_on_cpu():
            states = torch.cat([self.ahead(sequences.float())[0], self.back(flipped.float())[0]], dim=2)
        return states.masked_fill(steps_left[..., None] < 0, -torch.inf).amax(dim=1)


def full_precision_on_cpu() -> torch.autocast:
    """Turns CPU autocast off: oneDNN has no bfloat16 recurrent kernel for most processors."""
    return torch.autocast("cpu", enabled=False)

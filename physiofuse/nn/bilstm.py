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
        self.ahead = nn.LSTM(dim, hidden)
        self.back = nn.LSTM(dim, hidden)

    def forward(self, sequences: Tensor, lengths: Tensor) -> Tensor:
        """Tensors are laid out step by step, as the LSTM kernels read them, which spares a copy each way."""
        (batch, steps, _), device = sequences.shape, sequences.device
        step, example = torch.arange(steps, device=device)[:, None], torch.arange(batch, device=device)
        steps_left = lengths - 1 - step
        padding = torch.where(steps_left < 0, -torch.inf, 0.0)[..., None]
        rows, maxima = sequences.float().flatten(0, 1), []
        for lstm, order in ((self.ahead, step), (self.back, steps_left.clamp(min=0))):
            ordered = rows.index_select(0, (example * steps + order).flatten()).unflatten(0, (steps, batch))
            with full_precision_on_cpu():
                maxima.append((lstm(ordered)[0] + padding).amax(dim=0))
        return torch.cat(maxima, dim=1)


def full_precision_on_cpu() -> torch.autocast:
    """Turns CPU autocast off: oneDNN has no bfloat16 recurrent kernel for most processors."""
    return torch.autocast("cpu", enabled=False)

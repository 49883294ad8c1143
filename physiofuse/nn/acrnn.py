"""ACRNN (Tao et al., 2020): attention over channels, a convolution, an LSTM, and attention over time."""

from collections.abc import Mapping

from torch import Tensor, nn

KERNEL = 45


class AttentiveRecurrent(nn.Module):
    """`signals` `(batch, channels, samples)` to logits. `pool` is the width and the stride of max pooling."""

    def __init__(
        self, channels: int, n_classes: int, *, filters: int, pool: tuple[int, int], hidden: int, dropout: float
    ) -> None:
        super().__init__()
        self.channel_scores = nn.Sequential(nn.Linear(channels, 15), nn.Tanh(), nn.Linear(15, channels))
        self.convolution = nn.Sequential(
            nn.Conv1d(channels, filters, KERNEL), nn.MaxPool1d(*pool), nn.ELU(), nn.Dropout(dropout)
        )
        self.lstm = nn.LSTM(filters, hidden, 2, batch_first=True)
        self.step_scores = nn.Sequential(nn.Linear(hidden, hidden), nn.Tanh(), nn.Linear(hidden, hidden, bias=False))
        self.output = nn.Linear(hidden, n_classes)

    def embed(self, batch: Mapping[str, Tensor]) -> Tensor:
        signals = batch["signals"]
        # With a mean of 1, so that the filters' input does not shrink as a montage grows.
        weights = self.channel_scores(signals.mean(dim=2)).softmax(dim=1) * signals.shape[1]
        steps, _ = self.lstm(self.convolution(signals * weights[..., None]).mT)
        return (self.step_scores(steps).softmax(dim=1) * steps).sum(dim=1)

    def forward(self, batch: Mapping[str, Tensor]) -> Tensor:
        return self.output(self.embed(batch))

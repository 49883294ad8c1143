"""Deep CCA with attention-weighted fusion: Liu, Qiu, Zheng and Lu, IEEE TCDS 14(2):715, 2022."""

from itertools import combinations

import torch
from torch import Tensor, nn

from physiofuse.nn.encoders import MeanEncoders
from physiofuse.nn.masking import ByModality, masked_mean, masked_softmax, presence, zeroed

_POLAR_STEPS = 24  # enough for correlations down to about 1e-4


def total_correlation(x: Tensor, y: Tensor, rows: Tensor, ridge: float) -> Tensor:
    """The sum of the singular values of T = S11^(-1/2) S12 S22^(-1/2), for each of several pairs of views.

    `x` and `y` are `(pairs, batch, size)`, and `rows`, `(pairs, batch)`, marks the rows that have both views.
    The sum is trace(U' T) for the polar factor U of T. The Newton-Schulz iteration finds U by matrix products alone,
    where an SVD would wait for the GPU in every step.
    """
    whitened = []
    for view in (x.double(), y.double()):
        centred = zeroed(view - masked_mean(view, rows)[:, None], rows)
        centred = centred / (rows.sum(dim=1) - 1).clamp(min=1).sqrt()[:, None, None]
        covariance = centred.mT @ centred + ridge * torch.eye(view.shape[2], device=view.device)
        root = torch.linalg.cholesky_ex(covariance).L
        whitened.append(torch.linalg.solve_triangular(root, centred.mT, upper=False))
    correlations = whitened[0] @ whitened[1].mT
    polar = correlations.detach()
    for _ in range(_POLAR_STEPS):
        polar = 1.5 * polar - 0.5 * polar @ polar.mT @ polar
    return (polar * correlations).sum(dim=(1, 2)).float()


class DeepCCA(nn.Module):
    """O_m = MLP_m(h_m); alpha = softmax_m(u . O_m) over the modalities present; y = Linear(sum_m alpha_m O_m).

    Training adds -`weight` times the total correlation of the O_m to the loss, averaged over the pairs of modalities.
    A pair counts only if the batch has more than twice as many rows with both as O_m has units.
    """

    def __init__(
        self, widths: dict[str, int], n_outputs: int, hidden: int, size: int, weight: float, dropout: float
    ) -> None:
        super().__init__()
        self.size, self.weight = size, weight
        self.encoders = MeanEncoders(widths, hidden, dropout)
        self.projections = nn.ModuleDict(
            {name: nn.Sequential(nn.Linear(hidden, hidden), nn.Sigmoid(), nn.Linear(hidden, size)) for name in widths}
        )
        self.attention = nn.Linear(size, 1, bias=False)
        self.output = nn.Linear(size, n_outputs)

    def forward(self, frames: ByModality, masks: ByModality) -> Tensor | tuple[Tensor, Tensor]:
        codes, is_present = self.encoders(frames, masks).unbind(dim=1), presence(masks, self.encoders)
        views = [projection(code) for projection, code in zip(self.projections.values(), codes, strict=True)]
        stacked = torch.stack(views, dim=1)
        weights = masked_softmax(self.attention(stacked), is_present[..., None], dim=1)
        logits = self.output((weights * stacked).sum(dim=1))
        if not self.training or len(views) < 2:
            return logits
        pairs = list(combinations(range(len(views)), 2))
        x, y = torch.stack([views[first] for first, _ in pairs]), torch.stack([views[second] for _, second in pairs])
        rows = torch.stack([is_present[:, first] & is_present[:, second] for first, second in pairs])
        correlations = total_correlation(x, y, rows, ridge=1e-3) * (rows.sum(dim=1) > 2 * self.size)
        return logits, -self.weight * correlations.mean()

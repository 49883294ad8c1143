"""Losses besides the task's usual one. Each is a module from `(logits, targets)` to a scalar, like a user's own."""

from torch import Tensor, nn

from physiofuse.support.errors import PhysiofuseError


class FocalLoss(nn.Module):
    """The mean of -(1 - p)^gamma log p, where p is the true class's probability (Lin et al., 2017, eq. 4).

    Examples that are already classified well count less. With `gamma=0` it is the cross-entropy.
    """

    def __init__(self, gamma: float) -> None:
        super().__init__()
        if gamma < 0:
            raise ValueError(f"gamma={gamma} must not be negative")
        self.gamma = gamma

    def forward(self, logits: Tensor, targets: Tensor) -> Tensor:
        """`logits` is `(batch, classes)`, and `targets` the `(batch,)` class numbers."""
        if targets.is_floating_point():
            raise PhysiofuseError("it is for classes", remedy="Leave it out under task=regression")
        cross_entropy = nn.functional.cross_entropy(logits, targets, reduction="none")
        doubt = (-(-cross_entropy).expm1()).clamp(min=1e-12)  # at 0, a power below 1 has no finite gradient
        return (doubt**self.gamma * cross_entropy).mean()


class ConcordanceLoss(nn.Module):
    """One less Lin's (1989) concordance of a batch's predicted and true ratings, `(batch, 1)` and `(batch,)`.

    Squared error draws uncertain predictions towards the mean. This loss keeps their spread near that of the ratings,
    which raises the concordance, and usually the RMSE too. It needs batches of dozens of examples.
    """

    def forward(self, outputs: Tensor, targets: Tensor) -> Tensor:
        if not targets.is_floating_point():
            raise PhysiofuseError("it is for ratings", remedy="Set task=regression, or choose another loss")
        predicted = outputs[:, 0]
        covariance = ((predicted - predicted.mean()) * (targets - targets.mean())).mean()
        total = predicted.var(correction=0) + targets.var(correction=0) + (predicted.mean() - targets.mean()).square()
        return 1 - 2 * covariance / (total + 1e-8)

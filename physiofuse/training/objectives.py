"""What training minimises, for classes or for a rating: example weights, the usual loss, and scikit-learn's models."""

from typing import Any, Literal

import numpy as np
from torch import Tensor, nn

from physiofuse.evaluation.tasks import Regression
from physiofuse.nn.parts import Loss
from physiofuse.support.errors import PhysiofuseError, is_machine_fault
from physiofuse.training.loop import Loop

Penalty = Literal["ridge", "margin", "lasso"]


def example_weights(targets: np.ndarray, loop: Loop) -> np.ndarray:
    """Weights with a mean of 1. Under `optimizer.balance_classes`, those of each class have the same sum."""
    if isinstance(loop.task, Regression) or not loop.optimizer.balance_classes:
        return np.ones(len(targets))
    counts = np.bincount(targets)
    return len(targets) / (np.count_nonzero(counts) * counts[targets])


def usual_losses(outputs: Tensor, targets: Tensor, label_smoothing: float = 0.0) -> Tensor:
    """Cross-entropy for class numbers, or squared error for ratings, for each row of `(rows, outputs)`."""
    if targets.is_floating_point():
        return (outputs[:, 0] - targets).square()
    return nn.functional.cross_entropy(outputs, targets, reduction="none", label_smoothing=label_smoothing)


class OwnLoss(nn.Module):
    """The loss that the `loss` keys name, with short errors."""

    def __init__(self, settings: Loss) -> None:
        super().__init__()
        self.settings, self.loss = settings, settings.build()

    def forward(self, logits: Tensor, targets: Tensor) -> Tensor:
        if targets.is_floating_point() and type(self.loss).__module__.startswith("torch."):
            targets = targets[:, None]  # torch's own losses would broadcast (batch,) against (batch, 1)
        try:
            loss = self.loss(logits, targets)
            if not isinstance(loss, Tensor) or loss.numel() != 1:
                found = f"the shape {tuple(loss.shape)}" if isinstance(loss, Tensor) else f"a {type(loss).__name__}"
                raise PhysiofuseError(f"it returns {found}", remedy="Return a tensor of shape (), such as the mean")
        except Exception as error:  # a user's class can fail in any way
            if is_machine_fault(error):
                raise
            raise self.settings.failure("fails as the loss", error) from error
        return loss.reshape(())


def linear_estimator(loop: Loop, penalty: Penalty, c: float, rows: int, **options: Any) -> Any:
    """An unfitted linear model. `c` is scikit-learn's `C`, so a higher one penalises less."""
    from sklearn.linear_model import Lasso, LogisticRegression, Ridge
    from sklearn.svm import LinearSVC, LinearSVR

    if isinstance(loop.task, Regression):
        if penalty == "margin":
            return LinearSVR(C=c, epsilon=0.1, dual=False, loss="squared_epsilon_insensitive")
        return Lasso(1 / (c * rows)) if penalty == "lasso" else Ridge(1 / c)
    if penalty == "margin":
        return LinearSVC(C=c, dual=False, class_weight=_class_weight(loop))
    return LogisticRegression(C=c, l1_ratio=int(penalty == "lasso"), class_weight=_class_weight(loop), **options)


def forest_estimator(loop: Loop, trees: int, **options: Any) -> Any:
    """Unfitted extremely randomised trees."""
    from sklearn.ensemble import ExtraTreesClassifier, ExtraTreesRegressor

    if isinstance(loop.task, Regression):
        return ExtraTreesRegressor(trees, **options)
    return ExtraTreesClassifier(trees, class_weight=_class_weight(loop), **options)


def _class_weight(loop: Loop) -> str | None:
    return "balanced" if loop.optimizer.balance_classes else None

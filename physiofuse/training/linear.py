"""Linear models: fitted by scikit-learn, and kept as tensors so that they save like any network."""

import warnings
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import numpy as np
import torch
from pydantic import Field, PositiveFloat
from torch import Tensor, nn

from physiofuse.features.examples import Examples
from physiofuse.nn.classical import Logistic
from physiofuse.training.loop import Loop
from physiofuse.training.objectives import Penalty, example_weights, linear_estimator, usual_losses
from physiofuse.training.packed import Batch, Packed, Padded

CValues = Annotated[tuple[PositiveFloat, ...], Field(min_length=1)]


class LinearModel(Logistic):
    """Logits that are linear in the mean of each feature over an example's frames."""

    def embed(self, batch: Batch) -> Tensor:
        sums = [values.sum(dim=1).reshape(len(values), -1) for name, values in batch.items() if name != "lengths"]
        return torch.cat(sums, dim=1) / batch["lengths"][:, None]

    def forward(self, batch: Batch) -> Tensor:
        return super().forward(self.embed(batch))


def single_frames(name: str, matrix: np.ndarray) -> Packed:
    """Each row of `(examples, features)` as an example of one frame."""
    rows = np.arange(len(matrix))[:, None]
    return Padded(
        {name: torch.tensor(matrix, dtype=torch.float32)}, len(rows), {name: rows}, np.ones(len(rows), np.int64)
    )


def fit_linear(
    model: Logistic,
    penalty: Penalty,
    C_values: Sequence[float],
    matrix: Callable[[Examples], np.ndarray],
    train: Examples,
    validation: Examples,
    loop: Loop,
    **options: Any,
) -> dict[str, float]:
    """Choose `C` by the balanced loss on `validation`, then fit on both parts. `options` go to a classifier."""
    from sklearn.exceptions import ConvergenceWarning

    def fit(C: float, features: np.ndarray, targets: np.ndarray) -> None:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            model.adopt(linear_estimator(loop, penalty, C, len(targets), **options).fit(features, targets))

    features, targets = matrix(train), train.targets
    best = loop.chosen.get("C", C_values[len(C_values) // 2])
    if len(validation):
        held = matrix(validation)
        inputs, truth = (torch.as_tensor(part, device=model.bias.device) for part in (held, validation.targets))
        weights = torch.as_tensor(example_weights(validation.targets, loop), device=truth.device)
        losses = []
        for C in C_values:
            fit(C, features, targets)
            logits = nn.functional.linear(inputs.float(), model.weight, model.bias)
            losses.append(float((usual_losses(logits, truth) * weights).mean()))
        best = C_values[int(np.argmin(losses))]
        features, targets = np.concatenate([features, held]), np.concatenate([targets, validation.targets])
    fit(best, features, targets)
    return {"C": best}

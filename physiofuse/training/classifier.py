"""Supervised training of any network that maps a batch to logits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torchmetrics.classification import MulticlassAccuracy

from physiofuse.features.examples import Examples
from physiofuse.training.loop import Batch, Collate, Items, Loop
from physiofuse.training.stage import CURVES, Stage, run_stage


class Classifier(Stage):
    """Cross-entropy, with each class weighing the same unless `optimizer.balance_classes` is off."""

    def __init__(self, network: nn.Module, n_classes: int, loop: Loop, epochs: int) -> None:
        super().__init__(loop.optimizer, epochs, loop.seed)
        self.network = network
        self.train_accuracy = MulticlassAccuracy(n_classes, average="micro", validate_args=False)
        self.val_accuracy = MulticlassAccuracy(n_classes, average="micro", validate_args=False)

    def loss(self, batch: Batch) -> tuple[Tensor, int]:
        targets, weights = batch.pop("target"), batch.pop("weight")
        logits = self.network(batch).float()
        name = "train_accuracy" if self.training else "val_accuracy"
        getattr(self, name).update(logits.argmax(dim=1), targets)
        self.log(name, getattr(self, name), on_step=False, on_epoch=True, batch_size=len(targets))
        losses = nn.functional.cross_entropy(
            logits, targets, reduction="none", label_smoothing=self.settings.label_smoothing
        )
        return (losses * weights).mean(), len(targets)

    def on_train_epoch_end(self) -> None:
        epoch = self.current_epoch
        before = self.history[epoch - 1, CURVES.index("train_accuracy")] if epoch else -1
        if self.trainer.callback_metrics["train_accuracy"] < before:  # the schedule of Liu et al., section VI-B
            for group in self.trainer.optimizers[0].param_groups:
                group["lr"] *= self.settings.lr_decay
                self.finished |= group["lr"] < self.settings.min_lr
        super().on_train_epoch_end()


class _Labelled:
    def __init__(self, items: Items, targets: np.ndarray, balance: bool) -> None:
        self.items, self.targets = items, targets.tolist()
        counts = np.bincount(targets)
        weights = len(targets) / (np.count_nonzero(counts) * counts[targets]) if balance else np.ones(len(targets))
        self.weights = weights.tolist()

    def __len__(self) -> int:
        return len(self.targets)

    def __getitem__(self, row: int) -> tuple[Any, int, float]:
        return self.items[row], self.targets[row], self.weights[row]


@dataclass(frozen=True)
class _CollateLabelled:
    collate: Collate

    def __call__(self, rows: Sequence[tuple[Any, int, float]]) -> Batch:
        items, targets, weights = zip(*rows, strict=True)
        return {**self.collate(items), "target": torch.tensor(targets), "weight": torch.tensor(weights)}


def fit_classifier(
    network: nn.Module, items: Sequence[Items], examples: Sequence[Examples], collate: Collate, loop: Loop
) -> dict[str, float]:
    """Train on the first of `items` and `examples`, and choose the epoch on the second."""
    train, validation = (
        _Labelled(part, rows.targets, loop.optimizer.balance_classes)
        for part, rows in zip(items, examples, strict=True)
    )
    epochs = round(loop.chosen.get("epochs", loop.trainer["max_epochs"]))
    stage = Classifier(network, len(examples[0].classes), loop, epochs)
    return {"epochs": run_stage(stage, "classifier", train, validation, _CollateLabelled(collate), loop)}

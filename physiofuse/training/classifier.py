"""Supervised training of any network that maps a batch to logits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn
from torchmetrics.classification import MulticlassAccuracy

from physiofuse.features.examples import Examples
from physiofuse.training.loop import Batch, Collate, Items, Loop, batches, device_of
from physiofuse.training.packed import Packed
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
        # An ensemble gives `votes`, the logits of its members, each of which learns by itself.
        has_votes = self.training and hasattr(self.network, "votes")
        votes = self.network.votes(batch).float() if has_votes else self.network(batch).float()[None]  # type: ignore[operator]
        name = "train_accuracy" if self.training else "val_accuracy"
        getattr(self, name).update(votes.sum(dim=0).argmax(dim=1), targets)
        self.log(name, getattr(self, name), on_step=False, on_epoch=True, batch_size=len(targets))
        losses = nn.functional.cross_entropy(
            votes.flatten(0, 1),
            targets.repeat(len(votes)),
            reduction="none",
            label_smoothing=self.settings.label_smoothing,
        )
        return (losses.view(len(votes), -1) * weights).mean(), len(targets)

    def on_train_epoch_end(self) -> None:
        epoch = self.current_epoch
        before = self.history[epoch - 1, CURVES.index("train_accuracy")] if epoch else -1
        if self.trainer.callback_metrics["train_accuracy"] < before:  # the schedule of Liu et al., section VI-B
            for group in self.trainer.optimizers[0].param_groups:
                group["lr"] *= self.settings.lr_decay
                self.finished |= group["lr"] < self.settings.min_lr
        super().on_train_epoch_end()


def _labelled(items: Items, targets: np.ndarray, balance: bool) -> Items:
    counts = np.bincount(targets)
    weights = len(targets) / (np.count_nonzero(counts) * counts[targets]) if balance else np.ones(len(targets))
    if not isinstance(items, Packed):
        return _Labelled(items, targets.tolist(), weights.tolist())
    labels = {"target": torch.tensor(targets), "weight": torch.tensor(weights, dtype=torch.float32)}
    return replace(items, per_example={**items.per_example, **labels})


@dataclass(frozen=True)
class _Labelled:
    items: Items
    targets: list[int]
    weights: list[float]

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
    network: nn.Module,
    items_of: Callable[[Examples], Items],
    train: Examples,
    validation: Examples,
    collate: Collate,
    loop: Loop,
) -> dict[str, float]:
    """Train on `train`, and choose the epoch on `validation`, unless the schedule leaves none to choose."""
    if loop.optimizer.schedule == "cosine":
        train, validation = train.joined(validation), validation.subset(np.empty(0, int))
    items = items_of(train)
    if isinstance(items, Packed) and hasattr(network, "adapt"):
        subjects = torch.tensor(pd.factorize(train.table["subject"])[0])
        parts = batches(items, collate, device_of(network))
        network.adapt(parts, subjects.to(device_of(network)), torch.tensor(train.targets).to(device_of(network)))  # type: ignore[operator]
    balance = loop.optimizer.balance_classes
    held = _labelled(items_of(validation), validation.targets, balance) if len(validation) else []
    epochs = round(loop.chosen.get("epochs", loop.trainer["max_epochs"]))
    stage = Classifier(network, len(train.classes), loop, epochs)
    labelled = _labelled(items, train.targets, balance)
    return {"epochs": run_stage(stage, "classifier", labelled, held, _CollateLabelled(collate), loop)}

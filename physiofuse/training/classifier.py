"""Supervised training of any network that maps a batch to logits, or to a rating."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from physiofuse.features.examples import Examples
from physiofuse.training.feeding import batches
from physiofuse.training.fitting import run_stage
from physiofuse.training.loop import Loop, device_of
from physiofuse.training.objectives import example_weights, usual_losses
from physiofuse.training.packed import Batch, Packed
from physiofuse.training.stage import CURVES, Stage


class Classifier(Stage):
    """The task's loss, with each class weighing the same unless `optimizer.balance_classes` is off."""

    def __init__(self, network: nn.Module, train: Packed, validation: Packed | None, loop: Loop, epochs: int) -> None:
        super().__init__(train, validation, loop.optimizer, epochs, loop.seed)
        self.network, self.has_votes = network, hasattr(network, "votes")
        self.outputs: dict[str, list[tuple[Tensor, Tensor]]] = {"train": [], "val": []}

    def loss(self, batch: Batch) -> tuple[Tensor, int]:
        targets, weights = batch.pop("target"), batch.pop("weight")
        # An ensemble gives `votes`, the logits of its members, each of which learns by itself.
        network: Any = self.network
        votes = (network.votes(batch) if self.training and self.has_votes else network(batch)[None]).float()
        self.outputs["train" if self.training else "val"].append((votes.detach(), targets))
        losses = usual_losses(votes.flatten(0, 1), targets.repeat(len(votes)), self.settings.label_smoothing)
        return (losses.view(len(votes), -1) * weights).mean(), len(targets)

    def figures(self) -> dict[str, Tensor]:
        found = super().figures()
        for part, steps in self.outputs.items():
            if steps:
                votes, targets = zip(*steps, strict=True)
                if not targets[0].is_floating_point():
                    predicted = torch.cat(votes, dim=1).sum(dim=0).argmax(dim=1)
                    found[f"{part}_accuracy"] = (predicted == torch.cat(targets)).float().mean()
                steps.clear()
        return found

    def adjust(self, figures: dict[str, float]) -> None:
        """The schedule of Liu et al., section VI-B. Where there is no accuracy, it goes by the loss."""
        name, sign = ("train_accuracy", 1) if "train_accuracy" in figures else ("train_loss", -1)
        if (
            self.current_epoch
            and sign * figures[name] < sign * self.history[self.current_epoch - 1, CURVES.index(name)]
        ):
            for group in self.trainer.optimizers[0].param_groups:
                group["lr"] *= self.settings.lr_decay
                self.finished |= group["lr"] < self.settings.min_lr


def _labelled(items: Packed, targets: np.ndarray, loop: Loop) -> Packed:
    weights = example_weights(targets, loop)
    labels = {"target": torch.tensor(targets), "weight": torch.tensor(weights, dtype=torch.float32)}
    return replace(items, per_example={**items.per_example, **labels})


def fit_classifier(
    network: nn.Module, pack: Callable[[Examples], Packed], train: Examples, validation: Examples, loop: Loop
) -> dict[str, float]:
    """Train on `train`, and choose the epoch on `validation`, unless the schedule leaves none to choose."""
    if loop.optimizer.schedule == "cosine":
        train, validation = train.joined(validation), validation.subset(np.empty(0, int))
    items, device = pack(train), device_of(network)
    if hasattr(network, "adapt"):
        subjects, targets = (
            torch.tensor(pd.factorize(train.table["subject"])[0]),
            torch.tensor(loop.task.groups(train.targets, 5)[0]),
        )
        network.adapt(batches(items, device), subjects.to(device), targets.to(device))  # type: ignore[operator]
    held = _labelled(pack(validation), validation.targets, loop) if len(validation) else None
    epochs = round(loop.chosen.get("epochs", loop.trainer["max_epochs"]))
    stage = Classifier(network, _labelled(items, train.targets, loop), held, loop, epochs)
    return {"epochs": run_stage(stage, "classifier", loop)}

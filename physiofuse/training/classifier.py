"""Supervised training of any network that maps a batch to logits, or to a rating."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from physiofuse.features.examples import Examples
from physiofuse.nn.checks import logits_and_penalty
from physiofuse.training.feeding import batches
from physiofuse.training.fitting import run_stage
from physiofuse.training.inputs import Inputs
from physiofuse.training.loop import Loop, device_of
from physiofuse.training.objectives import OwnLoss, example_weights, usual_losses
from physiofuse.training.packed import Batch, Packed
from physiofuse.training.stage import CURVES, Stage


class Classifier(Stage):
    """Minimises the task's usual loss or `loop.loss`, plus any scalar that the network returns with its logits.

    Under `optimizer.balance_classes`, the usual loss weights the examples. Any other loss takes no weights, so the
    batches are drawn such that each class is equally likely.
    """

    def __init__(
        self,
        network: nn.Module,
        train: Packed,
        validation: Packed | None,
        loop: Loop,
        epochs: int,
        inputs: Inputs | None = None,
    ) -> None:
        super().__init__(train, validation, loop.optimizer, epochs, loop.seed)
        self.network, self.inputs = network, inputs or Inputs()
        self.own_loss = OwnLoss(loop.loss) if loop.loss else None
        if loop.loss and (weights := train.per_example["weight"].double().numpy()).std():
            self.chances = weights / weights.sum()
        self.outputs: dict[str, list[tuple[Tensor, Tensor]]] = {"train": [], "val": []}

    def loss(self, batch: Batch) -> tuple[Tensor, int]:
        targets, weights = batch.pop("target"), batch.pop("weight")
        votes, penalty = self._votes(batch)
        self.outputs["train" if self.training else "val"].append((votes.detach(), targets))
        if self.own_loss:
            loss = torch.stack([self.own_loss(logits, targets) for logits in votes]).mean()
        else:
            losses = usual_losses(votes.flatten(0, 1), targets.repeat(len(votes)), self.settings.label_smoothing)
            loss = (losses.view(len(votes), -1) * weights).mean()
        return loss + penalty if self.training and penalty is not None else loss, len(targets)

    def _votes(self, batch: Batch) -> tuple[Tensor, Tensor | None]:
        """`(members, batch, outputs)` logits, and any penalty. Each member of an ensemble learns by itself."""
        network: Any = self.network
        if self.training and inspect.ismethod(getattr(network, "votes", None)):
            return network.votes(*self.inputs(batch)).float(), None
        logits, penalty = logits_and_penalty(network(*self.inputs(batch)))
        return logits[None].float(), penalty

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
    network: Any,
    pack: Callable[[Examples], Packed],
    train: Examples,
    validation: Examples,
    loop: Loop,
    inputs: Inputs | None = None,
) -> dict[str, float]:
    """Train on `train`, and choose the epoch on `validation`, unless the schedule leaves no epoch to choose."""
    if loop.optimizer.schedule == "cosine":
        train, validation = train.joined(validation), validation.subset(np.empty(0, int))
    items, device, inputs = pack(train), device_of(network), (inputs or Inputs()).eval()
    subjects, classes = pd.factorize(train.table["subject"])[0], loop.task.groups(train.targets, 5)[0]
    inputs.adapt(batches(items, device), torch.tensor(subjects).to(device), torch.tensor(classes).to(device))
    if inspect.ismethod(getattr(network, "adapt", None)):
        network.adapt(map(inputs, batches(items, device)))
    held = _labelled(pack(validation), validation.targets, loop) if len(validation) else None
    epochs = round(loop.chosen.get("epochs", loop.trainer["max_epochs"]))
    stage = Classifier(network, _labelled(items, train.targets, loop), held, loop, epochs, inputs)
    return {"epochs": run_stage(stage, "classifier", loop)}

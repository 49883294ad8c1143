"""How one model is trained: the settings that methods receive, free of Lightning until it is needed."""

import logging
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from torch import nn

from physiofuse.evaluation.tasks import Classification, Task
from physiofuse.nn.parts import Loss
from physiofuse.support.settings import Settings, Share


class Optimizer(Settings):
    """The `optimizer` keys of `conf/train.yaml`, which explains them."""

    name: Literal["adamw", "sgd"]
    lr: PositiveFloat
    weight_decay: NonNegativeFloat
    batch_size: PositiveInt
    epoch_steps: tuple[PositiveInt, PositiveInt] | None
    schedule: Literal["constant", "cosine"]
    patience: PositiveInt | None
    balance_classes: bool
    label_smoothing: Share
    lr_decay: Annotated[float, Field(gt=0, le=1)]
    min_lr: NonNegativeFloat

    def build(self, module: nn.Module, *, fused: bool = True) -> torch.optim.Optimizer:
        parameters = [parameter for parameter in module.parameters() if parameter.requires_grad]
        if self.name == "sgd":
            return torch.optim.SGD(parameters, lr=self.lr, weight_decay=self.weight_decay)
        return torch.optim.AdamW(parameters, lr=self.lr, weight_decay=self.weight_decay, fused=fused or None)


@dataclass
class Loop:
    """Everything that `Method.fit` may use besides data.

    `trainer` holds arguments of Lightning's `Trainer`. `chosen` is filled when refitting on all the data:
    the median of what the folds chose on their validation rows. `folder` keeps what a resumed run needs.
    `loss` is None for the task's usual one.
    """

    optimizer: Optimizer
    trainer: Mapping[str, Any]
    seed: int
    task: Task = field(default_factory=lambda: Classification(()))
    loss: Loss | None = None
    title: str = ""
    folder: Path | None = None
    chosen: Mapping[str, float] = field(default_factory=dict)
    logger: Callable[[str], Any] = lambda stage: False
    curves: list[dict[str, Any]] = field(default_factory=list)


def derive_seed(*numbers: int) -> int:
    """One well-mixed seed from several numbers."""
    return int(np.random.SeedSequence(numbers).generate_state(1)[0])


def quiet_lightning() -> None:
    """Turn off Lightning's banners and advice, which it would repeat for every stage. Call it after the import."""
    for name in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    warnings.filterwarnings("ignore", module=r"(pytorch_lightning|lightning_fabric)\.")


def device_of(module: nn.Module) -> torch.device:
    """The device of a module's weights, or the CPU if it has none."""
    return next(chain(module.parameters(), module.buffers()), torch.empty(0)).device

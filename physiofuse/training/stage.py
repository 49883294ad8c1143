"""One stage of training under Lightning: seeded per epoch, and stopped on validation loss."""

import copy
import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import wraps
from itertools import islice, pairwise
from multiprocessing.queues import SimpleQueue
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor

from physiofuse.support.errors import PhysiofuseError
from physiofuse.support.progress import bar
from physiofuse.training.feeding import feed, in_order, placed
from physiofuse.training.loop import Optimizer, derive_seed
from physiofuse.training.packed import Batch, Packed

CURVES = ("train_loss", "val_loss", "train_accuracy", "val_accuracy")
_WARM_UP = 0.1  # of a cosine schedule
_SAVE_EVERY_S = 2.0  # on a GPU, an epoch can take less time than saving it


def _sending_errors(hook: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(hook)
    def guarded(stage: "Stage", *arguments: Any) -> Any:
        try:
            return hook(stage, *arguments)
        except PhysiofuseError as error:
            if stage.errors:
                stage.errors.put(error)
            raise

    return guarded


class Stage(pl.LightningModule):
    """A module that ends its training with the weights of its best epoch. Subclasses define `loss`.

    Each epoch's randomness follows from the seed and the epoch's number, so a resumed run repeats exactly.
    A step reads nothing back: its figures stay on the device until the epoch ends.
    """

    history: Tensor
    best_epoch: Tensor

    def __init__(
        self,
        train: Packed,
        validation: Packed | None,
        optimizer: Optimizer,
        epochs: int,
        seed: int,
        first_eligible: int = 0,
    ) -> None:
        super().__init__()
        self.train_items, self.validation_items = train, validation
        self.settings, self.epochs, self.seed = optimizer, epochs, seed
        self.first_eligible = min(first_eligible, epochs - 1)
        self.register_buffer("history", torch.full((epochs, len(CURVES)), torch.nan))
        self.register_buffer("best_epoch", torch.tensor(-1))
        self.best_weights: dict[str, Tensor] = {}
        self.chances: np.ndarray | None = None
        """How likely each item is to be drawn. With None, a pass takes each item once."""
        self.errors: SimpleQueue[PhysiofuseError] | None = None
        """Where a spawned process sends its error. Its parent would otherwise get only a traceback's text."""
        self.finished = False
        self.title, self.saved_at = "", -math.inf
        self.checkpoint: Path | None = None
        self.losses: dict[str, list[tuple[Tensor, int]]] = {"train": [], "val": []}

    def loss(self, batch: Batch) -> tuple[Tensor, int]:
        """The mean loss of a batch, and how many items it covers."""
        raise NotImplementedError

    def after_steps(self) -> None:
        """Called once an epoch, between its last step and validation."""

    def figures(self) -> dict[str, Tensor]:
        """The losses and accuracies, named as in `CURVES`, that this process has for the epoch that is ending."""
        found = {}
        for part, steps in self.losses.items():
            if steps:
                losses, counts = zip(*steps, strict=True)
                shares = torch.tensor(counts, dtype=torch.float32) / sum(counts)
                found[f"{part}_loss"] = torch.stack(losses).float() @ shares.to(self.device)
                steps.clear()
        return found

    def adjust(self, figures: dict[str, float]) -> None:
        """Called with an epoch's figures, before it is decided whether to go on."""

    def configure_optimizers(self) -> torch.optim.Optimizer:
        # Lightning will not clip under mixed precision for an optimiser that unscales by itself, as a fused one does.
        clips_mixed = bool(self.trainer.gradient_clip_val) and "mixed" in str(self.trainer.precision)
        return self.settings.build(self, fused=not clips_mixed)

    def setup(self, stage: str) -> None:
        self.train_items = placed(self.train_items, self.device)
        self.validation_items = self.validation_items and placed(self.validation_items, self.device)

    def train_dataloader(self) -> "_Loader":
        shuffled = _Shuffled(len(self.train_items), self)
        return _Loader(len(shuffled), lambda: feed(self.train_items, shuffled, self.device))

    def val_dataloader(self) -> "_Loader":
        items = self.validation_items or Packed({}, 0)
        orders = in_order(len(items), self.settings.batch_size)
        return _Loader(len(orders), lambda: feed(items, orders, self.device))

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, dataloader_idx: int) -> Batch:
        return batch

    def on_train_start(self) -> None:
        self.trainer.should_stop |= self.finished
        self.open_bars = ExitStack()
        if self.trainer.is_global_zero:
            self.advance = self.open_bars.enter_context(bar(self.title, self.epochs))

    def close_bars(self) -> None:
        getattr(self, "open_bars", ExitStack()).close()

    def on_train_epoch_start(self) -> None:
        # For each kind of GPU that is not in use, torch.manual_seed stores a whole traceback.
        seed = torch.default_generator.manual_seed if self.device.type == "cpu" else torch.manual_seed
        seed(derive_seed(self.seed, self.current_epoch, self.global_rank))
        steps = int(self.trainer.num_training_batches)
        done = (self.current_epoch + (np.arange(steps) + 0.5) / steps) / self.epochs
        self.rates = (self.settings.lr * np.minimum(done / _WARM_UP, (1 + np.cos(np.pi * done)) / 2)).tolist()
        self.scheduled = self.trainer.optimizers[0].param_groups if self.settings.schedule == "cosine" else []

    @_sending_errors
    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        for group in self.scheduled:
            group["lr"] = self.rates[batch_idx]
        loss, count = self.loss(batch)
        self.losses["train"].append((loss.detach(), count))
        return loss

    def on_validation_start(self) -> None:
        self.after_steps()

    @_sending_errors
    def validation_step(self, batch: Batch) -> None:
        self.losses["val"].append(self.loss(batch))

    @_sending_errors
    def on_train_epoch_end(self) -> None:
        if not self.losses["val"]:
            self.after_steps()
        found = self.figures()
        values = self.trainer.strategy.reduce(torch.stack(list(found.values())), reduce_op="mean")
        figures = dict(zip(found, values.tolist(), strict=True))
        if not all(math.isfinite(figures.get(name, 0)) for name in CURVES[:2]):
            raise PhysiofuseError(
                f"The loss is not finite after epoch {self.current_epoch + 1}. Lower the learning rate."
            )
        self.history[self.current_epoch] = torch.tensor([figures.get(name, math.nan) for name in CURVES])
        self.adjust(figures)
        self._keep_if_best(figures)
        self.trainer.should_stop |= self.finished
        self._report(figures)

    def _keep_if_best(self, figures: dict[str, float]) -> None:
        epoch = self.current_epoch
        validated = "val_loss" in figures and epoch >= self.first_eligible
        if self.best_weights and not validated:  # as under check_val_every_n_epoch
            return
        if not self.best_weights or figures["val_loss"] < self.history[self.best_epoch, 1]:
            self.best_epoch.fill_(epoch)
            if validated:
                self.best_weights = copy.deepcopy(self.state_dict())
        elif self.settings.patience and epoch - self.best_epoch >= self.settings.patience:
            self.finished = True

    def _report(self, figures: dict[str, float]) -> None:
        if self.trainer.is_global_zero:
            self.advance(1, "  ".join(f"{name} {figures[name]:.3f}" for name in CURVES[:2] if name in figures))
            for logger in self.loggers:
                logger.log_metrics({**figures, "epoch": self.current_epoch}, self.global_step)
        if self.checkpoint and self.trainer.strategy.broadcast(time.monotonic() > self.saved_at + _SAVE_EVERY_S):
            self.trainer.save_checkpoint(self.checkpoint, weights_only=False)
            for logger in self.loggers:
                logger.save()
            self.saved_at = time.monotonic()

    def on_fit_end(self) -> None:
        self.close_bars()
        if self.best_weights:
            self.load_state_dict({**self.best_weights, "history": self.history})

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["stage"] = {"best_weights": self.best_weights, "finished": self.finished}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.best_weights, self.finished = checkpoint["stage"]["best_weights"], checkpoint["stage"]["finished"]


@dataclass(eq=False)
class _Loader:
    """Lightning asks for an iterator before an epoch has begun, so the batches are decided at the first of them."""

    length: int
    start: Callable[[], Iterator[Batch]]

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[Batch]:
        yield from self.start()


class _Shuffled:
    """Batches of near-equal size, so that none is left with one item. Each process takes its share."""

    def __init__(self, count: int, stage: Stage) -> None:
        self.count, self.stage = count, stage
        self.share = math.ceil(count / stage.trainer.world_size)
        self.per_pass = max(1, min(math.ceil(self.share / stage.settings.batch_size), self.share // 2))

    def __len__(self) -> int:
        least, most = self.stage.settings.epoch_steps or (1, self.per_pass)
        return max(least, min(most, self.per_pass))

    def __iter__(self) -> Iterator[np.ndarray]:
        return islice(self._passes(), len(self))

    def _passes(self) -> Iterator[np.ndarray]:
        trainer = self.stage.trainer
        rng = np.random.default_rng([self.stage.seed, trainer.current_epoch])
        size, longer = divmod(self.share, self.per_pass)
        edges = [part * size + min(part, longer) for part in range(self.per_pass + 1)]
        ranks, rank = trainer.world_size, trainer.global_rank
        while True:
            chances = self.stage.chances
            order = rng.permutation(self.count) if chances is None else rng.choice(self.count, self.count, p=chances)
            if ranks > 1:
                order = np.resize(order, self.share * ranks)[rank::ranks]
            yield from (order[first:stop] for first, stop in pairwise(edges))

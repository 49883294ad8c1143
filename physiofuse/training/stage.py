"""One stage of training under Lightning: seeded per epoch, stopped on validation loss, and resumable."""

import copy
import math
import multiprocessing
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.plugins.io import TorchCheckpointIO
from pytorch_lightning.strategies import DDPStrategy
from safetensors.torch import load_file, save
from torch import Tensor
from torch.utils.data import DataLoader, Sampler

from physiofuse.io.output import atomic
from physiofuse.support.errors import PhysiofuseError
from physiofuse.support.progress import bar
from physiofuse.training.loop import Batch, Collate, Items, Loop, Optimizer, derive_seed, quiet_lightning
from physiofuse.training.packed import Packed

CURVES = ("train_loss", "val_loss", "train_accuracy", "val_accuracy")
_WARM_UP = 0.1  # of a cosine schedule


class Stage(pl.LightningModule):
    """A module that ends its training with the weights of its best epoch. Subclasses define `loss`.

    Each epoch's randomness follows from the seed and the epoch's number, so a resumed run repeats exactly.
    """

    history: Tensor
    best_epoch: Tensor

    def __init__(self, optimizer: Optimizer, epochs: int, seed: int, first_eligible: int = 0) -> None:
        super().__init__()
        self.settings, self.epochs, self.seed = optimizer, epochs, seed
        self.first_eligible = min(first_eligible, epochs - 1)
        self.register_buffer("history", torch.full((epochs, len(CURVES)), torch.nan))
        self.register_buffer("best_epoch", torch.tensor(-1))
        self.best_weights: dict[str, Tensor] = {}
        self.finished = False

    def loss(self, batch: Batch) -> tuple[Tensor, int]:
        """The mean loss of a batch, and how many items it covers."""
        raise NotImplementedError

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.settings.build(self)

    def on_train_epoch_start(self) -> None:
        torch.manual_seed(derive_seed(self.seed, self.current_epoch, self.global_rank))

    def on_train_batch_start(self, batch: Batch, batch_idx: int) -> None:
        if self.settings.schedule == "cosine":
            done = (self.current_epoch + (batch_idx + 0.5) / self.trainer.num_training_batches) / self.epochs
            share = min(done / _WARM_UP, (1 + math.cos(math.pi * done)) / 2)
            for group in self.trainer.optimizers[0].param_groups:
                group["lr"] = self.settings.lr * share

    def training_step(self, batch: Batch) -> Tensor:
        loss, count = self.loss(batch)
        self.log("train_loss", loss, on_step=False, on_epoch=True, batch_size=count, sync_dist=True)
        return loss

    def validation_step(self, batch: Batch) -> None:
        loss, count = self.loss(batch)
        self.log("val_loss", loss, batch_size=count, sync_dist=True)

    def on_train_epoch_end(self) -> None:
        epoch, logged = self.current_epoch, self.trainer.callback_metrics
        self.history[epoch] = torch.tensor([float(logged.get(name, math.nan)) for name in CURVES])
        if not all(math.isfinite(logged.get(name, 0)) for name in ("train_loss", "val_loss")):
            raise PhysiofuseError(f"The loss is not finite after epoch {epoch + 1}. Lower the learning rate.")
        validated = "val_loss" in logged and epoch >= self.first_eligible
        if not validated or not self.best_weights or self.history[epoch, 1] < self.history[self.best_epoch, 1]:
            self.best_epoch.fill_(epoch)
            if validated:
                self.best_weights = copy.deepcopy(self.state_dict())
        if self.settings.patience and epoch - self.best_epoch >= self.settings.patience:
            self.finished = True
        self.trainer.should_stop |= self.finished

    def on_train_start(self) -> None:
        self.trainer.should_stop |= self.finished

    def on_fit_end(self) -> None:
        if self.best_weights:
            self.load_state_dict({**self.best_weights, "history": self.history})

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["stage"] = {"best_weights": self.best_weights, "finished": self.finished}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.best_weights, self.finished = checkpoint["stage"]["best_weights"], checkpoint["stage"]["finished"]


class _Batches(Sampler[list[int]]):
    """Shuffled batches of near-equal size, so that none is left with one item. Each process takes its share."""

    def __init__(self, count: int, stage: Stage) -> None:
        self.count, self.stage = count, stage

    def _share(self) -> int:
        return math.ceil(self.count / self.stage.trainer.world_size)

    def _per_pass(self) -> int:
        return max(1, min(math.ceil(self._share() / self.stage.settings.batch_size), self._share() // 2))

    def __len__(self) -> int:
        least, most = self.stage.settings.epoch_steps or (1, self._per_pass())
        return max(least, min(most, self._per_pass()))

    def __iter__(self) -> Iterator[list[int]]:
        return islice(self._passes(), len(self))

    def _passes(self) -> Iterator[list[int]]:
        trainer = self.stage.trainer
        rng = np.random.default_rng([self.stage.seed, trainer.current_epoch])
        while True:
            order = np.resize(rng.permutation(self.count), self._share() * trainer.world_size)
            mine = order[trainer.global_rank :: trainer.world_size]
            yield from (part.tolist() for part in np.array_split(mine, self._per_pass()))


class _Data(pl.LightningDataModule):
    """A loader draws a seed whenever it starts. A generator of its own keeps that draw out of the training's."""

    def __init__(self, stage: Stage, train: Any, validation: Any, collate: Collate) -> None:
        super().__init__()
        self.stage, self.train, self.validation, self.collate = stage, train, validation, collate

    def train_dataloader(self) -> DataLoader[Any]:
        batches = _Batches(len(self.train), self.stage)
        return self._loader(self.train, batch_sampler=batches)

    def val_dataloader(self) -> DataLoader[Any]:
        return self._loader(self.validation, batch_size=self.stage.settings.batch_size)

    def _loader(self, items: Any, **batching: Any) -> DataLoader[Any]:
        collate: Any = self.collate
        if isinstance(items, Packed):
            items, collate = items.to(self.stage.device), dict
        return DataLoader(items, collate_fn=collate, generator=torch.Generator(), **batching)


class _Progress(pl.Callback):
    def __init__(self, title: str) -> None:
        self.title = title

    def on_train_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        self.stack = ExitStack()
        self.advance = self.stack.enter_context(bar(self.title, trainer.max_epochs)) if trainer.is_global_zero else None

    def on_train_epoch_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if self.advance:
            logged = trainer.callback_metrics
            self.advance(1, "  ".join(f"{name} {logged[name]:.3f}" for name in CURVES[:2] if name in logged))

    def on_train_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        self.stack.close()

    def on_exception(self, trainer: pl.Trainer, pl_module: pl.LightningModule, exception: BaseException) -> None:
        getattr(self, "stack", ExitStack()).close()


class _AtomicCheckpoints(TorchCheckpointIO):
    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        with atomic(Path(path)) as temporary:
            torch.save(checkpoint, temporary)


class _Quiet(pl.Callback):
    """Silences Lightning's advice in spawned processes too."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _Quiet, ()

    def __init__(self) -> None:
        quiet_lightning()


def run_stage(stage: Stage, name: str, train: Items, validation: Items, collate: Collate, loop: Loop) -> int:
    """Train `stage`, or pick it up from `loop.folder`. Returns the number of epochs up to the best one."""
    done = loop.folder / f"{name}.safetensors" if loop.folder else None
    device = next(stage.parameters()).device
    if done and done.exists():
        stage.load_state_dict(load_file(done))
    else:
        _fit(stage, name, train, validation, collate, loop)
        if done:
            with atomic(done) as temporary:
                temporary.write_bytes(save({key: value.contiguous() for key, value in stage.state_dict().items()}))
    stage.to(device).eval()  # Lightning leaves a module on the CPU
    for epoch, values in enumerate(stage.history[stage.history[:, 0].isfinite()].tolist(), start=1):
        loop.curves.append({"stage": name, "epoch": epoch, **dict(zip(CURVES, values, strict=True))})
    return int(stage.best_epoch) + 1


def _fit(stage: Stage, name: str, train: Items, validation: Items, collate: Collate, loop: Loop) -> None:
    callbacks = [_Quiet(), _Progress(f"{loop.title} {name}".strip())]
    last = loop.folder / f"{name}.ckpt" if loop.folder else None
    if last:
        callbacks.append(ModelCheckpoint(last.parent, name, enable_version_counter=False, save_on_train_epoch_end=True))
    arguments = {"num_sanity_val_steps": 0, "enable_model_summary": False, **loop.trainer, "max_epochs": stage.epochs}
    if not len(validation):
        arguments["limit_val_batches"] = 0
    if arguments.get("strategy") == "ddp_spawn" and "forkserver" in multiprocessing.get_all_start_methods():
        # Every stage starts its own processes. A server that has done the imports saves ten seconds each time.
        multiprocessing.set_forkserver_preload(["physiofuse.training.classifier"])
        start_method: Any = "forkserver"
        arguments["strategy"] = DDPStrategy(start_method=start_method)
    trainer = pl.Trainer(
        **arguments,
        logger=loop.logger(name),
        callbacks=callbacks,
        enable_checkpointing=last is not None,
        enable_progress_bar=False,
        use_distributed_sampler=False,
        # One job is one run. Left to itself, Lightning would take a SLURM job's tasks for its own processes.
        plugins=[LightningEnvironment(), _AtomicCheckpoints()],
    )
    for module in stage.train().modules():
        if (parameters := list(module.parameters())) and not any(each.requires_grad for each in parameters):
            module.eval()  # a frozen encoder keeps its batch statistics too
    resume = last if last and last.exists() else None
    trainer.fit(stage, datamodule=_Data(stage, train, validation, collate), ckpt_path=resume, weights_only=True)

"""Running a stage with Lightning's `Trainer`, or picking it up where it was stopped."""

import io
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.plugins.io import TorchCheckpointIO
from pytorch_lightning.utilities.exceptions import SIGTERMException
from safetensors.torch import load_file, save
from torch import nn
from torch.multiprocessing import ProcessExitedException, ProcessRaisedException

from physiofuse.io.output import atomic
from physiofuse.support.errors import MachineFault, PhysiofuseError, first_line
from physiofuse.training.loop import Loop, quiet_lightning
from physiofuse.training.stage import CURVES, Stage


def run_stage(stage: Stage, name: str, loop: Loop) -> int:
    """Train `stage`, or pick it up from `loop.folder`. Returns the number of epochs up to the best one."""
    done = loop.folder / f"{name}.safetensors" if loop.folder else None
    device = next(stage.parameters(), torch.empty(0)).device
    if done and done.exists():
        stage.load_state_dict(load_file(done))
    else:
        _fit(stage, name, loop)
        if done:
            with atomic(done) as temporary:
                weights = {key: value.cpu().contiguous() for key, value in stage.state_dict().items()}
                temporary.write_bytes(save(weights))
    history = stage.history.cpu()
    for epoch, values in enumerate(history[history[:, 0].isfinite()].tolist(), start=1):
        loop.curves.append({"stage": name, "epoch": epoch, **dict(zip(CURVES, values, strict=True))})
    stage.to(device).eval()  # Lightning leaves a module on the CPU
    del (
        stage.train_items,
        stage.validation_items,
    )  # a stage and its trainer hold each other, and would hold the GPU's memory
    return int(stage.best_epoch) + 1


def _fit(stage: Stage, name: str, loop: Loop) -> None:
    quiet_lightning()
    stage.title, stage.checkpoint = f"{loop.title} {name}".strip(), loop.folder and loop.folder / f"{name}.ckpt"
    arguments = {"num_sanity_val_steps": 0, "enable_model_summary": False, **loop.trainer, "max_epochs": stage.epochs}
    if not stage.validation_items:
        arguments["limit_val_batches"] = 0
    callbacks: list[pl.Callback] = []
    if "spawn" in arguments.get("strategy", ""):
        callbacks.append(_Quiet())
        stage.errors = torch.multiprocessing.get_context("spawn").SimpleQueue()
    if "SUBMITIT_EXECUTOR" in os.environ and not callbacks:
        callbacks.append(_KeepSigterm())
    trainer = pl.Trainer(
        **arguments,
        logger=loop.logger(name),
        callbacks=callbacks,
        enable_checkpointing=False,
        enable_progress_bar=False,
        use_distributed_sampler=False,
        # One job is one run. Left to itself, Lightning would take a SLURM job's tasks for its own processes.
        plugins=[LightningEnvironment(), _AtomicCheckpoints()],
    )
    _set_modes(stage)
    resume = stage.checkpoint if stage.checkpoint and stage.checkpoint.exists() else None
    with _plain_endings(trainer, stage):
        try:
            trainer.fit(stage, ckpt_path=resume, weights_only=True)
        finally:
            stage.close_bars()


def _set_modes(stage: Stage) -> None:
    """A frozen encoder keeps its batch statistics too. cuDNN takes a gradient through an RNN only in training mode."""
    for module in stage.train().modules():
        if isinstance(module, nn.RNNBase):
            module.train()
        elif (parameters := list(module.parameters())) and not any(each.requires_grad for each in parameters):
            module.eval()


@contextmanager
def _plain_endings(trainer: pl.Trainer, stage: Stage) -> Iterator[None]:
    """Lightning ends the program on Ctrl-C, with status 1, and on SIGTERM, with 0. It leaves spawned ranks running."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SIGTERMException:
        raise SystemExit(128 + signal.SIGTERM) from None
    except SystemExit as ending:
        if not isinstance(ending.__context__, KeyboardInterrupt):
            raise
        signal.signal(signal.SIGINT, handler)
        raise ending.__context__ from None
    except ProcessRaisedException as error:
        if stage.errors and not stage.errors.empty():
            raise stage.errors.get() from None
        if "ddp_find_unused_parameters_true" in str(error):
            raise PhysiofuseError(
                "The network has parameters that its loss does not use, which DDP must look for. "
                "Add trainer.strategy=ddp_find_unused_parameters_true."
            ) from None
        raise
    except ProcessExitedException as error:
        raise MachineFault(
            f"Training {first_line(error)}. If memory ran out, lower optimizer.batch_size. "
            "Otherwise resume: repeat the command with its folder as hydra.run.dir."
        ) from None
    finally:
        for process in getattr(trainer.strategy.launcher, "procs", ()):
            process.kill()
            process.join()


class _AtomicCheckpoints(TorchCheckpointIO):
    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        content = io.BytesIO()
        torch.save(checkpoint, content)  # torch's own writer would not say that the disk is full
        with atomic(Path(path)) as temporary:
            temporary.write_bytes(content.getbuffer())


class _KeepSigterm(pl.Callback):
    """A pre-empted job gets SIGTERM before the signal that queues it again, so submitit waits. Lightning would stop."""

    def __init__(self) -> None:
        self.handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        signal.signal(signal.SIGTERM, self.handler)


class _Quiet(pl.Callback):
    """Silences Lightning's advice in a spawned process, by being unpickled there."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _Quiet, ()

    def __init__(self) -> None:
        quiet_lightning()

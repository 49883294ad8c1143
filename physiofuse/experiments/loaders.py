"""Our frames, masks and folds, for someone who writes their own Lightning loop."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor
from torch.utils.data import DataLoader

from physiofuse.experiments.config import configure, holding, in_memory
from physiofuse.experiments.overrides import Command
from physiofuse.experiments.run import new_fitter, read_corpus
from physiofuse.features.examples import Examples
from physiofuse.features.history import SUMMARIES
from physiofuse.methods.aligned_fusion import AlignedFusion
from physiofuse.methods.measured import MeasuredMethod
from physiofuse.models.model import Model
from physiofuse.signals.trial import trial_keys
from physiofuse.support.errors import PhysiofuseError
from physiofuse.support.progress import log
from physiofuse.training.feeding import batches
from physiofuse.training.inputs import FusionInputs
from physiofuse.training.packed import Packed


class FoldData(pl.LightningDataModule):
    """One fold's rows. `tables` has the `train`, `validation` and `test` examples, in the loaders' unshuffled order."""

    def __init__(self, model: Model, parts: dict[str, Examples], batch_size: int, seed: int) -> None:
        super().__init__()
        widths = {modality: math.prod(model.shapes[modality]) for modality in model.extractor.layout}
        summaries = len(SUMMARIES) if model.history_s else 0
        self.widths = {modality: (1 + summaries) * width for modality, width in widths.items()}
        self._inputs = FusionInputs(widths, offset=0, modality_dropout=0, shuffle=False, summaries=summaries)
        self.classes, self.n_outputs, self.batch_size = model.classes, len(model.task.outputs), batch_size
        self.tables = {
            name: part.table[[*trial_keys(part.table), "start", "duration"]].assign(
                label=model.task.labels(part.targets)
            )
            for name, part in parts.items()
        }
        self._items = dict.fromkeys(parts, Packed({}, 0))
        for name, part in parts.items():
            if len(part):
                targets = torch.tensor(model.task.encode(part.targets))
                part = model.to_learn(part, seed) if name == "train" else model.scaled(part)
                items = model.extractor.method.pack(model.network, part)
                self._items[name] = replace(items, per_example={**items.per_example, "target": targets})
        no_groups = torch.zeros(len(parts["train"]), dtype=torch.long)
        self._inputs.adapt(batches(self._items["train"], torch.device("cpu")), no_groups, no_groups)

    def train_dataloader(self) -> DataLoader[Any]:
        return self._loader("train")

    def val_dataloader(self) -> DataLoader[Any]:
        return self._loader("validation")

    def test_dataloader(self) -> DataLoader[Any]:
        return self._loader("test")

    def _loader(self, name: str) -> DataLoader[Any]:
        rows: Any = range(len(self._items[name]))
        gather = partial(_gather, self._items[name], self._inputs)
        return DataLoader(rows, self.batch_size, shuffle=name == "train", collate_fn=gather)


def _gather(items: Packed, inputs: FusionInputs, rows: Sequence[int]) -> tuple[Any, Any, Tensor]:
    batch = items.batch(np.array(rows))
    frames, masks = inputs(batch)
    return frames, masks, batch["target"]


def data_module(
    *overrides: str, fold: int = 0, trials: Any = None, config_dir: str | PathLike[str] | None = None
) -> FoldData:
    """One cross-validation fold as a `LightningDataModule`, for your own training loop.

    By default there are five folds by subject, and an example is 10 s of a trial, with a step every 0.5 s. A step holds
    standardised measures such as heart rate, aligned in time as by `experiment=aligned_fusion`. The scaling and the
    alignment are fitted without the fold's test rows. The data are not augmented, and the classes are not balanced.

    Args:
        overrides: settings as on the command line, each a string such as `"data=manifest"`.
        fold: the number of the fold, from 0.
        trials: a list of `Trial` that takes the place of `data=`, or any other form that `train` takes.
        config_dir: a folder with config groups of your own, such as `data/mine.yaml`.

    Returns:
        A module whose training, validation and test loaders yield `(frames, masks, targets)`. `frames[modality]` is
        `(batch, steps, module.widths[modality])`. `masks[modality]` is a boolean `(batch, steps)`, false for padding
        and for poor signal. `targets` is `(batch,)`: class numbers, or standardised ratings.

    >>> data = data_module("data.n_subjects=5", "data.n_trials=2", "data.modalities=[eda]")  # simulated
    >>> frames, masks, targets = next(iter(data.test_dataloader()))
    >>> data.widths, frames["eda"].shape[1:]
    ({'eda': 10}, torch.Size([17, 10]))
    """
    command = Command.of(in_memory(overrides, trials), config_dir)
    if not {"experiment", "method"} & set(command.keys):
        command = replace(command, overrides=("experiment=aligned_fusion", *command.overrides))
    config = holding(configure(command), trials)
    if not isinstance(config.method, MeasuredMethod) or not config.method.supervised:
        raise PhysiofuseError(f"{config.method.name} has no labelled frames and masks. Use experiment=aligned_fusion.")
    fitter = new_fitter(config, read_corpus(config))
    splits = config.protocol.splits(fitter.examples.table, config.seed)
    if not splits:
        raise PhysiofuseError("protocol=none has no folds. Choose another protocol.")
    if fold not in range(len(splits)):
        raise PhysiofuseError(f"fold={fold} does not exist. Choose from 0 to {len(splits) - 1}.")
    for leak in fitter.leaks(config.protocol):
        log.warning(f"These folds leak. {leak}")
    parts = {name: fitter.examples.subset(getattr(splits[fold], name)) for name in ("train", "validation", "test")}
    with torch.random.fork_rng(devices=[]):  # the caller's seed goes on as it was
        loop = fitter.loop(fold)
        model = fitter.untrained(parts["train"], loop)
        if isinstance(config.method, AlignedFusion):
            config.method.fit_aligner(
                model.network, model.scaled(parts["train"]), model.scaled(parts["validation"]), loop
            )
    return FoldData(model, parts, config.optimizer.batch_size, loop.seed)

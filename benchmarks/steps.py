"""What a training step costs the CPU: `python -m benchmarks.steps [traffic|cpu|gpu]`, by default all that can run.

traffic: the copies and read-backs of a step, counted on an imitated device.
cpu: the time of a step with one parameter and features one value wide, against bare Lightning on a ready batch.
gpu: the time of a real step on a GPU, against the CPU.
"""

import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytorch_lightning as pl
import torch
from torch import nn

from physiofuse.cli.printing import print_table
from physiofuse.experiments.run import new_fitter, read_corpus
from physiofuse.training import fitting
from physiofuse.training.loggers import Session
from physiofuse.training.stage import Stage
from tests.support import configure

EXPERIMENTS = ["aligned_fusion", "paper/alignment", "hetemotionnet"]
EXPERIMENTS += [f"baseline/{name}" for name in ("mlp", "gcn", "dgcnn", "mm_reslstm")]
DATA = ("data.n_subjects=6", "data.n_trials=8", "data.duration_s=12", "data.modalities=[eeg,emg,eda]")


def fit(experiment, *overrides):
    aligning = ["method.aligner.least_coupling=null"] * ("align" in experiment)
    config = configure(f"experiment={experiment}", *DATA, *aligning, *overrides)
    fitter = new_fitter(config, read_corpus(config, quiet=True))
    fitter.fit(fitter.examples, fitter.examples.subset(np.empty(0, int)), fitter.loop(0))


def traffic():
    from tests.imitation import imitating
    from tests.training.on_imitation import traffic_of_steps

    rows = []
    for experiment in EXPERIMENTS:
        with imitating(), traffic_of_steps() as stages:
            fit(experiment, "trainer.max_epochs=2", "optimizer.epoch_steps=[2,2]")
        for stage, steps in stages.items():
            kinds = [("copy", False), ("copy", True), ("read",)]
            most = [max(sum(event[: len(kind)] == kind for event in step) for step in steps) for kind in kinds]
            rows.append([experiment, stage, *most])
    print_table(["experiment", "stage", "copies of indices", "copies of floats", "read-backs"], rows)


class Ready:
    """Lightning would take a plain list for several loaders."""

    def __init__(self, batches):
        self.batches = batches

    def __len__(self):
        return len(self.batches)

    def __iter__(self):
        return iter(self.batches)


class Bare(pl.LightningModule):
    def __init__(self, optimizer):
        super().__init__()
        self.only, self.times, self.settings = nn.Parameter(torch.ones(())), [], optimizer

    def training_step(self, batch):
        self.times.append(time.perf_counter())
        return self.only * 2

    def configure_optimizers(self):
        return self.settings.build(self)


class Hollow(Stage):
    def loss(self, batch):
        self.times.append(time.perf_counter())
        return self.only * 2, 1


def cpu():
    rows = []

    def measure(stage, name, loop):
        items = stage.train_items
        items = replace(items, frames={key: x.flatten(1)[:, :1].contiguous() for key, x in items.frames.items()})
        found = []
        for _ in range(31):
            ours = Hollow(items, None, stage.settings.replace(epoch_steps=(50, 50)), 6, 0)
            ours.only, ours.times = nn.Parameter(torch.ones(())), []
            with tempfile.TemporaryDirectory() as folder:
                original(
                    ours, name, replace(loop, folder=Path(folder), logger=Session(Path(folder)).for_stage, curves=[])
                )
            bare, ready = Bare(stage.settings), Ready([{"x": torch.ones(1)}] * 50)
            quiet = dict.fromkeys(
                ("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"), False
            )
            pl.Trainer(accelerator="cpu", max_epochs=6, **quiet).fit(bare, ready)
            found.append([np.diff(each.times[50:]).mean() * 1e3 for each in (ours, bare)])
        ours_ms, bare_ms = np.transpose(found)
        ratio = "{:.2f} ({:.2f} to {:.2f})".format(*np.quantile(ours_ms / bare_ms, [0.5, 0.25, 0.75]))
        rows.append([experiment, name, *np.median(found, axis=0).tolist(), ratio])

    original = fitting._fit
    for experiment in EXPERIMENTS:
        with patch.object(fitting, "_fit", measure):
            fit(experiment, "trainer.accelerator=cpu")
    print_table(["experiment", "stage", "step (ms)", "bare Lightning (ms)", "ratio (quartiles)"], rows)


def gpu():
    rows, step = [], Stage.training_step
    for experiment in EXPERIMENTS:
        medians = []
        for accelerator in ("cpu", "gpu"):
            times = {}

            def timed(self, batch, batch_idx, times=times):
                times.setdefault(type(self).__name__, []).append(time.perf_counter())
                return step(self, batch, batch_idx)

            with patch.object(Stage, "training_step", timed):
                fit(experiment, f"trainer.accelerator={accelerator}", "trainer.max_epochs=10")
            medians.append({name: float(np.diff(each[3:]).mean() * 1e3) for name, each in times.items()})
        rows += [[experiment, name, cpu, medians[1][name], cpu / medians[1][name]] for name, cpu in medians[0].items()]
    print_table(["experiment", "stage", "CPU (ms)", f"{torch.cuda.get_device_name()} (ms)", "ratio"], rows)


if __name__ == "__main__":
    if sys.argv[1:]:
        {"traffic": traffic, "cpu": cpu, "gpu": gpu}[sys.argv[1]]()
    else:
        for part in ["gpu"] * bool(torch.cuda.device_count()) + ["cpu", "traffic"]:
            subprocess.run([sys.executable, "-m", __spec__.name, part], check=True)

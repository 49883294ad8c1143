"""Small experiments and files that many tests share."""

import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import edfio
import numpy as np
import torch
from hydra.utils import instantiate
from omegaconf import OmegaConf

from physiofuse import Signal, Trial
from physiofuse.datasets import Dataset
from physiofuse.experiments.config import configure as configure_command
from physiofuse.experiments.overrides import Command
from physiofuse.preprocessing.pipeline import formats_of

ROOT = Path(__file__).parent.parent
METHODS = sorted(path.stem for path in (ROOT / "conf/method").glob("*.yaml"))
NETWORKS = sorted(path.stem for path in (ROOT / "conf/network").glob("*.yaml"))
SITES = ("Fp1", "Fp2", "F7", "F8", "C3", "Cz", "C4", "P7", "P8", "O1", "O2")
TINY_DATA = ("data.n_subjects=4", "data.n_trials=4", "data.duration_s=8", "data.modalities=[eeg,emg,hr]")
SMALLER = {"sst_emotionnet": ("method.image_size=8", "method.sfreq=8", "method.growth=4")}
QUICK = ("protocol.folds=2", "trainer.max_epochs=2")


def configure(*overrides, **replacements):
    return configure_command(Command.of(overrides)).replace(**replacements)


def fusion_network(name, widths, n_outputs=2, **changes):
    """A built-in network, made from its YAML file alone."""
    return instantiate(OmegaConf.load(ROOT / f"conf/network/{name}.yaml"), _partial_=True, **changes)(widths, n_outputs)


def fusion_batch(widths, lengths=(9, 5, 12, 7), seed=0):
    """Random frames and masks, with padding, and a tenth of the other steps masked."""
    generator = torch.Generator().manual_seed(seed)
    is_inside = torch.arange(max(lengths)) < torch.tensor(lengths)[:, None]
    masks = {name: is_inside & (torch.rand(is_inside.shape, generator=generator) > 0.1) for name in widths}
    frames = {name: torch.randn(*is_inside.shape, width, generator=generator) for name, width in widths.items()}
    return {name: frames[name] * masks[name][..., None] for name in widths}, masks


def prepare(trial, *overrides, modalities=None):
    preprocess = configure(*overrides).preprocess
    return preprocess.apply(trial, preprocess.layout([formats_of(trial)], modalities))


class Given(Dataset):
    """A data set of trials that a test made."""

    _trials: list

    @classmethod
    def of(cls, trials, **settings):
        dataset = cls(**settings)
        dataset._trials = list(trials)
        return dataset

    def trials(self):
        return iter(self._trials)


def noise(seed, channels=SITES, seconds=10, sfreq=128, scale=10.0, unit="uV"):
    data = scale * np.random.default_rng(seed).normal(size=(len(channels), round(seconds * sfreq)))
    return Signal(data, sfreq, channels, unit)


def noise_trials(subjects=4, trials=4, seconds=10):
    return [
        Trial(
            {"eeg": noise([s, t, 0], seconds=seconds), "emg": noise([s, t, 1], ("EMG",), seconds)},
            f"s{s}",
            str(t),
            "ab"[t % 2],
        )
        for s in range(subjects)
        for t in range(trials)
    ]


def write_edf(path, channels, sfreq=128, unit="uV"):
    """`channels` maps a name to samples, or to (samples, sfreq, unit)."""
    kinds = (edfio.Bdf, edfio.BdfSignal) if str(path).endswith(".bdf") else (edfio.Edf, edfio.EdfSignal)
    signals = []
    for name, entry in channels.items():
        samples, rate, dimension = entry if isinstance(entry, tuple) else (entry, sfreq, unit)
        signals.append(kinds[1](np.asarray(samples, float), rate, label=name, physical_dimension=dimension))
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    kinds[0](signals).write(path)
    return Path(path)


def named(*signals):
    """Signals in the form that `write_edf` takes."""
    return {name: (row, s.sfreq, s.unit) for s in signals for name, row in zip(s.channels, s.data, strict=True)}


def command(*arguments):
    """The arguments that run `physiofuse` in a new process."""
    return [sys.executable, "-c", "from physiofuse.cli import main; raise SystemExit(main())", *map(str, arguments)]


def started(*arguments):
    """The command in a process group of its own, with Ctrl-C as a terminal would have it, and its errors piped."""
    hear = partial(signal.signal, signal.SIGINT, signal.default_int_handler)
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "start_new_session": True, "preexec_fn": hear}
    return subprocess.Popen(command(*arguments), text=True, **options)


def wait_for(condition, process, seconds=180):
    """Poll until `condition()` holds. Fails if `process` ends first."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.01)


def coupled_trials():
    """The envelopes of two muscles rise and fall together in class b, and apart in class a."""
    trials, times = [], np.arange(20 * 128) / 128
    for number in range(48):
        rng = np.random.default_rng(number)
        swings = np.exp(np.sin(2 * np.pi * rng.uniform(0.1, 0.3, (2, 1)) * times + rng.uniform(0, 6, (2, 1))))
        data = rng.normal(size=(2, len(times))) * (swings[:1] if number % 2 else swings)
        trials.append(
            Trial({"emg": Signal(data, 128, ("left", "right"))}, f"s{number % 3}", str(number), "ab"[number % 2])
        )
    return trials

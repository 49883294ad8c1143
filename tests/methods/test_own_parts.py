"""A user's network, loss and measure, from files that import nothing of ours."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import physiofuse
from physiofuse import PhysiofuseError, Trial
from physiofuse.experiments.config import configure as configure_command
from physiofuse.experiments.overrides import Command
from physiofuse.experiments.run import read_corpus
from tests.support import ROOT, Given, command, configure, noise, noise_trials

SOURCE = """
import numpy as np
import torch
from torch import nn


class Net(nn.Module):
    def __init__(self, widths, n_outputs, hidden, fault=None):
        super().__init__()
        self.embed, self.head, self.fault = nn.LazyLinear(hidden), nn.Linear(hidden, n_outputs), fault
        self.drawn = nn.Parameter(torch.ones(()))
        if fault == "vast":
            self.vast = nn.Linear(10**6, 10**6)

    def forward(self, frames, masks):
        assert all(not frames[m][~masks[m]].any() and frames[m].ndim == 3 for m in frames)
        joined = torch.cat([frames[m].sum(1) / masks[m].sum(1, keepdim=True).clamp(min=1) for m in frames], 1)
        logits = self.head(self.embed(joined))
        if self.fault == "shape":
            return logits.T
        return logits, logits if self.fault == "penalty" else self.drawn.square()


class Loss(nn.Module):
    def __init__(self, reduction="mean"):
        super().__init__()
        self.reduction = reduction

    def forward(self, logits, targets):
        return nn.functional.cross_entropy(logits, targets, reduction=self.reduction)


def clock(samples, sfreq, times):
    return times


def whole(samples, sfreq, times):
    return samples
"""
DATA = ("data.n_subjects=4", "data.n_trials=2", "data.duration_s=6", "data.modalities=[emg,eda]")
SHORT = ("experiment=aligned_fusion", "protocol.folds=2", "trainer.max_epochs=2", "method.fusion=basic")
MEASURE = "+method.own_measures.eda.clock=my_parts.clock"


@pytest.fixture(autouse=True)
def _parts(tmp_path, monkeypatch):
    Path("my_parts.py").write_text(SOURCE)
    for group, text in (("network", "_target_: my_parts.Net\nhidden: 4\n"), ("loss", "_target_: my_parts.Loss\n")):
        Path("conf", group).mkdir(parents=True)
        Path("conf", group, "mine.yaml").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    yield
    sys.modules.pop("my_parts", None)


def train(*overrides, **options):
    return physiofuse.train(*SHORT, *DATA, *overrides, config_dir="conf", **options)


def test_they_train_and_fine_tune_and_the_checkpoint_imports_nothing(cli):
    train("network=mine", "loss=mine", MEASURE, "method.fusion=aligned", "trainer.max_epochs=4", folder="run")
    model = physiofuse.load("run")
    assert model.network.classifier.drawn < 0.95  # only the returned scalar moves it
    assert model.shapes["eda"] == (1, 11)
    tuned = train("finetune.checkpoint=run", "finetune.freeze_encoders=true", "data.seed=1")
    weights = [each.network.classifier.embed.weight for each in (model, physiofuse.load(tuned.folder))]
    assert torch.equal(*weights)
    del sys.modules["my_parts"]
    recording = ROOT / "tests/fixtures/version_1/trials.csv"
    status, _, err = cli("predict", "run", recording)
    assert (status, "--import my_parts" in err, "my_parts" in sys.modules) == (1, True, False)
    assert cli("predict", "run", recording, "--import", "my_parts")[0] == 0
    assert model.embed(recording).shape[1] == 2


def test_a_sweep_searches_their_arguments_and_its_best_file_keeps_them(cli):
    search = ("sweep=network", "+sweep.space.network.hidden=[3,5]", "sweep.trials=2", "sweep.folds=2", "refit=false")
    parts = ("--config-dir", "conf", "network=mine", "loss=mine", MEASURE, "data.n_subjects=6")
    assert cli("sweep", *SHORT, *DATA, *search, *parts, "hydra.run.dir=sweep")[0] == 0
    best = physiofuse.train("experiment=best", *DATA, "protocol.folds=2", config_dir="sweep")
    assert (
        physiofuse.load(best.folder).network.classifier.head.in_features
        == pd.read_csv("sweep/trials.csv")["network.hidden"][0]
    )
    assert "my_parts.Loss" in (best.folder / "config.yaml").read_text()


def test_under_ddp_an_error_of_the_loss_comes_back_whole():
    parts = ("--config-dir", "conf", "network=mine", "loss=mine", "+loss.reduction=none", "trainer=ddp")
    done = subprocess.run(command("train", *SHORT, *DATA, *parts), capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert "error: my_parts.Loss fails as the loss: it returns the shape" in done.stderr


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("network=mine +network.fault=shape", r"shape \(2, 3\), where \(batch, n_outputs\) is \(3, 2\)"),
        ("network=mine +network.fault=penalty", r"logits and a tensor of shape \(3, 2\)"),
        ("network=mine +network.fault=vast", "needs about 16,000.0 GB"),
        ("network=mine +network.depth=2", "does not take .* 'depth'"),
        ("network=mine network._target_=my_part.Net", "my_part.Net cannot be imported.*PYTHONPATH"),
        ("network=mine network._target_=torch.nn.Linear", "not a network of yours"),
        ("network=tensor network.size=9000", "too large for memory. Lower network.size"),
        ("network=ensemble network.members=1000000000", "more than 5,000 tensors"),
        ("network=husformer network.heads=3", "multiple of heads=3"),
        ("loss=focal task=regression", "it is for classes"),
        ("loss=focal optimizer.label_smoothing=0.1", "belongs to the usual loss"),
        ("+method.own_measures.eda.x=my_parts.whole", r"returns the shape \(1, \d+\), where .* is \(1, 9\)"),
        ("+method.own_measures.eda.x=numpy.save", r"parameters \(samples, sfreq, times\)"),
    ],
)
def test_a_part_that_breaks_its_contract_gets_a_short_error(overrides, message):
    with pytest.raises(PhysiofuseError, match=message):
        train(*overrides.split())


@pytest.mark.parametrize(("key", "message"), [("network=late", "its own network"), ("loss=focal", "no other loss")])
def test_a_method_that_has_no_such_part_says_so(key, message):
    with pytest.raises(PhysiofuseError, match=message):
        physiofuse.train("experiment=baseline/logreg", *DATA, "protocol.folds=2", key)


def test_a_batch_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: type("Memory", (), {"total": 10**5}))
    with pytest.raises(PhysiofuseError, match=r"A training step .* Lower optimizer\.batch_size"):
        train("network=early", "network.hidden=200")


def test_the_parts_reach_a_process_that_has_not_imported_them():
    config = configure_command(Command.of(["network=mine", "loss=mine", MEASURE], "conf"))
    sent = pickle.dumps(config)
    del sys.modules["my_parts"]
    received = pickle.loads(sent)
    assert received.method.own_functions()[0].__name__ == "clock"
    assert type(received.loss.build()).__name__ == "Loss"


def test_an_edited_measure_is_computed_again():
    def last_values():
        config = configure("experiment=baseline/features", "+method.own_measures.eeg.clock=my_parts.clock")
        return read_corpus(config.replace(data=Given.of(noise_trials(2, 2, 3)))).examples[0]["eeg"][:, -1, 0].tolist()

    assert last_values() == [1, 1.5, 2]
    Path("my_parts.py").write_text(SOURCE.replace("return times", "return 10 * times"))
    del sys.modules["my_parts"]
    assert last_values() == [10, 15, 20]


@pytest.mark.parametrize(("balanced", "share"), [(True, 0.5), (False, 0.2)])
def test_an_own_loss_sees_balanced_classes_unless_that_is_turned_off(balanced, share):
    trials = [  # a subject's trials all have one signal, so only the classes' shares can be learnt
        Trial({"emg": noise(subject, ["EMG"], 3)}, f"s{subject}", str(number), "ab"[number == 0])
        for subject in range(4)
        for number in range(5)
    ]
    keys = (
        "network=early",
        "loss=mine",
        f"optimizer.balance_classes={balanced}",
        "trainer.max_epochs=10",
        "refit=false",
    )
    run = physiofuse.train(
        *SHORT, *keys, "network.hidden=0", "optimizer.lr=0.05", trials=trials, config_dir="conf", folder="run"
    )
    curves = run.tables["curves"]
    entropy = -share * np.log(share) - (1 - share) * np.log(1 - share)
    assert curves["train_loss"][curves["epoch"] > 5].mean() == pytest.approx(entropy, abs=0.09)


def test_one_of_torchs_losses_serves_a_rating_without_broadcasting(recwarn):
    run = train("loss._target_=torch.nn.HuberLoss", "task=regression", "network=late", "refit=false")
    assert np.isfinite(run.metrics["example"]["rmse"])
    assert not [warning for warning in recwarn if "broadcasting" in str(warning.message)]


def test_released_keys_of_the_method_reach_the_network_unless_its_own_key_is_set():
    def hidden(*overrides):
        return configure(*overrides).method.network.arguments["hidden"]

    assert hidden("method.hidden=5") == 5
    assert hidden("experiment=paper/alignment", "network=late") == 128
    assert hidden("experiment=paper/alignment", "network.hidden=7") == 7

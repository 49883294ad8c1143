"""A program written against commit 1dc45b5: what its `docs/api.md` and `docs/extending.md` add to the first release."""

import sys
from pathlib import Path
from typing import ClassVar

import mne
import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.linear_model import LogisticRegression
from torch import nn

import physiofuse
from physiofuse import Signal, Trial, audit, load, read_recording, report, sync, train
from physiofuse.datasets import Dataset
from physiofuse.features import Examples
from physiofuse.methods import Method
from tests.bodies import beat_times, wave
from tests.support import ROOT, named, write_edf

WRIST = ROOT / "tests/fixtures/version_2/wrist.csv"
LOGREG = ("experiment=baseline/logreg", "protocol.folds=2")


def emg(seed, size, seconds=4):
    return Signal(size * np.random.default_rng(seed).normal(size=(1, 100 * seconds)), 100, ("flexor",), "uV")


class Grips(Dataset):
    n_subjects: int

    def trials(self):
        for subject in range(self.n_subjects):
            for n in range(4):
                yield Trial(
                    {"emg": emg([subject, n], 10 + 20 * (n % 2))}, f"s{subject}", str(n), ("rest", "grip")[n % 2]
                )

    def class_order(self):
        return "rest", "grip"

    def credit(self):
        return "Simulated grips."


class Weights(nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("line", torch.zeros(2))

    def forward(self, batch):
        odds = batch["power"].sum(dim=1) / batch["lengths"][:, None] * self.line[0] + self.line[1]
        return torch.cat([torch.zeros_like(odds), odds], dim=1)


class ByScikitLearn(Method):
    """Overrides every member that the manual offers."""

    name: ClassVar[str] = "by_scikit_learn"
    feature_settings: ClassVar[frozenset[str]] = frozenset()

    penalty: float

    def features(self, trial):
        assert trial.label is None
        return {"power": np.log(self.windows(trial, "emg").var(axis=2))}

    def build(self, layout, shapes, n_classes):
        assert (list(layout), dict(shapes), n_classes) == (["emg"], {"power": (1,)}, 2)
        return Weights()

    def scale_axes(self, feature):
        return (0, 1)

    def fit(self, network, train, validation, loop):
        assert isinstance(validation, Examples)
        assert train[0]["power"].shape == (7, 1)
        fitted = LogisticRegression(C=loop.chosen.get("C", 1 / self.penalty)).fit(train.means(), train.targets)
        network.line.copy_(torch.tensor([fitted.coef_.item(), fitted.intercept_.item()]))
        return {"C": fitted.C}

    def explain(self, network, layout, test):
        assert set(test.targets) == {-1}
        return {"slopes": pd.DataFrame({"slope": [network.line[0].item()]})}


class Raw(nn.Module):
    def __init__(self, num_electrodes, n_times, n_outputs, width):
        super().__init__()
        self.layers = nn.Sequential(nn.Conv1d(num_electrodes, width, 3), nn.ReLU(), nn.Conv1d(width, n_outputs, 1))

    def forward(self, signals):
        return self.layers(signals)


@pytest.fixture
def conf(monkeypatch):
    monkeypatch.setitem(sys.modules, "my_parts", sys.modules[__name__])
    files = {
        "data/grips": "_target_: my_parts.Grips\nmodalities: null\nn_subjects: 4",
        "method/mine": "_target_: my_parts.ByScikitLearn\nwindow_s: 1.0\nhop_s: 0.5\nsegment_s: null\npenalty: 0.5",
        "method/raw": "defaults:\n  - /torch_module@_here_\n  - _self_\nmodule: my_parts.Raw\nnodes: all\n"
        "arguments: {width: 2}\nrenamed: {n_chans: num_electrodes}",
    }
    for name, text in files.items():
        Path(f"conf/{name}.yaml").parent.mkdir(parents=True, exist_ok=True)
        Path(f"conf/{name}.yaml").write_text(text)
    return "conf"


def test_a_method_overrides_all_that_it_may_and_a_data_set_too(conf):
    run = train("data=grips", "method=mine", "protocol.folds=2", config_dir=conf, folder="run")
    assert (run.metrics["trial"]["balanced_accuracy"], run.metrics["data"]["credit"]) == (1, "Simulated grips.")
    assert (run.tables["slopes"]["slope"] > 0).tolist() == [True, True]
    model = load("run")
    assert (model.classes, model.provenance["chosen"]) == (("rest", "grip"), {"C": 2})
    assert model.predict(Trial({"emg": emg(9, 30)}))["predicted"].item() == "grip"


def test_a_module_on_raw_windows_trains_and_predicts(conf, cli):
    overrides = ("experiment=baseline/eegnet", "method=raw", "data=grips", "data.modalities=[emg]", "name=mine")
    train(*overrides, "protocol.folds=2", "trainer.max_epochs=1", config_dir=conf, folder="run")
    write_edf("new.edf", {"EMG": (emg(9, 30).data[0], 100, "uV")})
    status, out, _ = cli("predict", "run", "new.edf", "--import", "my_parts", "--device", "cpu")
    assert (status, len(out.splitlines())) == (0, 3)


def test_trials_come_from_memory_with_sessions_events_and_ratings():
    def raw(seed):
        samples = np.concatenate([emg([seed, n], (10, 30)[n % 2]).data for n in range(4)], axis=1) * 1e-6
        made = mne.io.RawArray(samples, mne.create_info(["EMG"], 100, "emg"), verbose="error")
        return made.set_annotations(mne.Annotations([0, 4, 8, 12], 4, ["T1", "T2"] * 2))

    trial = Trial.from_mne(raw(0), subject="a", session="1", label="x")
    assert (trial.subject, trial.session, trial.label, trial.start_time) == ("a", "1", "x", None)
    assert (trial.events[1].onset, trial.events[1].duration, trial.events[1].text) == (4, 4, "T2")
    run = train(*LOGREG, "+data.events={T1:rest,T2:grip}", "refit=false", trials={n: raw(n) for n in range(4)})
    assert run.metrics["trial"]["balanced_accuracy"] == 1
    assert report.plot_scores(run).axes[0].has_data()

    def rated(subject, n):
        ratings = {"force": Signal(np.full((1, 8), n), 2, ["force"]), "liking": 5.0}
        return Trial({"emg": emg([subject, n], 2**n)}, f"s{subject}", str(n), None, ratings, session=str(n % 2))

    trials = [rated(subject, n) for subject in range(4) for n in range(4)]
    run = train(*LOGREG, "task=regression", "data.target=force", trials=trials)
    assert run.metrics["trial"]["ccc"] > 0.9
    assert {"pearson_r", "rmse", "rmse_ci95", "training_mean_rmse"} <= set(run.metrics["example"])
    assert "session" in run.predictions
    assert report.plot_ratings(run.folder).axes[0].has_data()
    assert (load(run.folder).classes, load(run.folder).predict(trials[3])["predicted"].item() > 2) == ((), True)
    found = audit(*LOGREG, "task=regression", "data.target=force", trials=trials[:8], folder="audit")
    assert {"ccc", "ci95_low", "ci95_high", "chance"} <= set(found.table)


def test_clocks_are_matched_in_python_and_by_the_command(cli):
    beats = beat_times(200)
    chest = write_edf("chest.edf", named(wave("ecg", beats, 180, 250)))
    wrist = write_edf("wrist.edf", named(wave("bvp", beats - 12.5, 160, 64)))
    match = sync(chest, read_recording(wrist))
    assert (match.offset, match.drift_ppm) == (pytest.approx(12.5, abs=0.05), pytest.approx(0, abs=200))
    assert all(hasattr(match, name) for name in ("notes", "matched", "correlation", "margin", "overlap_s", "scatter_s"))
    assert physiofuse.report.plot_sync(match).axes[0].has_data()
    assert cli("sync", chest, wrist, "--out", "sync.csv", "--plot", "sync.png")[0] == 0
    assert {"file", "offset", "drift_ppm", "matched"} <= set(pd.read_csv("sync.csv"))
    assert cli("inspect", wrist, "--plot", "wrist.png")[0] == 0
    assert Path("wrist.png").stat().st_size


def test_the_keys_of_fusion_and_of_sessions_are_taken():
    data = ("data=manifest", f"data.root={WRIST}", "data.modalities=[eda,temp]", "data.sync=null")
    keys = ("method.frames=body", "method.hidden=3", "method.dropout=0.1", "method.members=2", "method.offset=0.5")
    more = (
        "method.modality_dropout=0.2",
        "method.image_size=4",
        "method.with_level=[eda]",
        "method.aligner.paths=step",
    )
    others = ("scaling=baseline", "calibration_s=10", "optimizer.schedule=constant", "preprocess.mask_bad=false")
    quick = ("protocol.folds=2", "trainer.max_epochs=1", "parallel=none")
    run = train("experiment=aligned_fusion", *data, *keys, *more, *others, *quick)
    model = load(run.folder)
    assert model.scaling == "baseline"
    assert model.embed(WRIST).shape == (32, 2 * (10 + 2) + 2 * 2 * 3)
    assert len(train(*LOGREG, *data, "protocol=cross_session", "refit=false").metrics["folds"]) == 8

"""What commit 507984f stored still does its job. Only public names are used, so this passes on that commit too."""

import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
import torch
import yaml
from safetensors.torch import load_file

import physiofuse
from physiofuse import report
from tests.release.stored import assert_same
from tests.support import ROOT

STORED = ROOT / "tests/fixtures/version_1"
MODELS = sorted(path.name for path in (STORED / "models").iterdir())
PRETRAINED = sorted(path.name for path in (STORED / "pretrained").iterdir())
NETWORKS = [name for name in MODELS if name not in ("logreg", "svm", "recurrence_network")]
FIGURES = {
    "aligned_fusion": ("curves", "topomaps", "lags"),
    "hetemotionnet": ("curves", "class_graphs", "meta_paths"),
    "recurrence_network": ("networks",),
    "logreg": (),
}


def command_of(folder):
    return (STORED / folder / "command.txt").read_text().split()[1:]


@pytest.mark.parametrize("name", [*MODELS, *PRETRAINED])
def test_a_model_predicts_and_aligns_as_it_did(name):
    folder = STORED / ("models" if name in MODELS else "pretrained") / name
    model, manifest = physiofuse.load(folder if name in MODELS else name), STORED / "trials.csv"
    assert_same(model.predict(manifest), folder / "predicted.csv")
    if (folder / "predicted_by_pulse.csv").exists():
        assert_same(model.predict(manifest, channels={"ECG": "ignore"}), folder / "predicted_by_pulse.csv")
    if (folder / "aligned.csv").exists():
        assert_same(model.align(manifest), folder / "aligned.csv", 0.01)


@pytest.mark.parametrize("name", NETWORKS)
def test_its_own_command_fine_tunes_every_weight_of_a_network(cli, name):
    start = (f"finetune.checkpoint={STORED / 'models' / name}", "trainer.max_epochs=1", "data.seed=1", "refit=false")
    status, _, err = cli(*command_of(f"models/{name}"), *start)
    taken, total = re.search(r"([\d,]+) of ([\d,]+) weights come from the checkpoint", err).groups()
    assert (status, taken) == (0, total)


@pytest.mark.parametrize("start", [STORED / "models/aligned_fusion", "eegmat-aligned-fusion"], ids=["run", "shipped"])
def test_the_plain_experiment_starts_from_an_old_model(cli, start):
    data = ("data.n_subjects=4", "data.n_trials=2", "data.duration_s=8", "protocol.folds=2", "trainer.max_epochs=1")
    options = (f"finetune.checkpoint={start}", "finetune.freeze_encoders=true", "hydra.run.dir=tuned")
    assert cli("train", "experiment=aligned_fusion", *data, *options)[0] == 0
    old, new = physiofuse.load(start).network.state_dict(), load_file("tuned/model.safetensors")
    for modality in ("eeg", "hr"):
        name = f"classifier.encoders.{modality}.1.blocks.0.weight"
        assert torch.equal(old[name], new[f"network.{name}"])


def test_an_unfinished_run_resumes_by_its_command(cli):
    shutil.copytree(STORED / "unfinished", "unfinished")
    assert "differs in its seed" in cli(*command_of("unfinished"), "seed=1")[2]
    status, _, err = cli(*command_of("unfinished"))
    assert (status, "fold_0: finished earlier" in err) == (0, True)
    found = pd.read_csv("unfinished/predictions.csv", dtype={"trial": str})
    assert_same(found, STORED / "unfinished_predictions.csv", 0.02)
    assert len(physiofuse.load("unfinished").predict(STORED / "trials.csv")) == 2


def test_a_sweep_resumes_by_its_command_and_its_best_settings_run(cli):
    (name,) = (path.name for path in (STORED / "open_sweep").iterdir() if path.is_dir())
    folder = Path(shutil.copytree(STORED / "open_sweep" / name, f"runs/sweeps/{name}"))
    before = (folder / "study.log").read_text()
    assert cli(*command_of("open_sweep"))[0] == 0
    assert list(Path("runs/sweeps").iterdir()) == [folder]
    assert (folder / "study.log").read_text().startswith(before)
    states = pd.read_csv(folder / "trials.csv").sort_values("number")["state"].tolist()
    assert states == ["complete", "interrupted", "complete", "complete"]
    assert "used up" in cli(*command_of("open_sweep"))[2]


def test_a_finished_sweeps_best_settings_keep_their_meaning(cli):
    data = ("data.n_subjects=4", "data.n_trials=2", "data.duration_s=4", "protocol.folds=2", "refit=false")
    assert cli("train", "--config-dir", STORED / "sweep", "experiment=best", *data, "hydra.run.dir=best")[0] == 0
    stored, used = (
        yaml.safe_load(Path(f).read_text()) for f in (STORED / "sweep/winner/config.yaml", "best/config.yaml")
    )
    stored["method"]["C_values"] = stored["method"].pop("strengths")  # its name today
    assert stored["method"].items() <= used["method"].items()


@pytest.mark.parametrize(("name", "tolerance"), [("logreg", 1e-4), ("aligned_fusion", 0.05), ("hetemotionnet", 0.05)])
def test_a_saved_config_runs_again_to_the_same_predictions(cli, name, tolerance):
    folder = STORED / "models" / name
    assert cli("train", "--config-dir", folder, "--config-name", "config", "refit=false", "hydra.run.dir=again")[0] == 0
    assert_same(pd.read_csv("again/predictions.csv", dtype={"trial": str}), folder / "predictions.csv", tolerance)


def test_finished_runs_compare(cli):
    assert cli("compare", *(STORED / "models" / name for name in FIGURES), "--out", "table.csv")[0] == 0
    scores = pd.read_csv("table.csv").groupby("run")["score"].first()
    for name, score in scores.items():
        stored = json.loads((STORED / "models" / name / "metrics.json").read_text())
        assert score == pytest.approx(stored["trial"]["balanced_accuracy"])
    assert len(scores) == len(FIGURES) - 1


@pytest.mark.parametrize("name", FIGURES)
def test_a_finished_run_draws_its_plots(name):
    for figure in ("scores", "subjects", "confusion", "calibration", *FIGURES[name]):
        assert getattr(report, f"plot_{figure}")(STORED / "models" / name).axes[0].has_data()


def test_an_audit_draws_its_plot_and_its_command_gives_its_rows_again(cli):
    stored = pd.read_csv(STORED / "audit/audit.csv")
    assert len(report.plot_audit(stored, title="stored").axes[0].patches) == len(stored)
    assert cli(*command_of("audit"))[0] == 0
    stored = stored[stored["data"] != "signals replaced by noise"].reset_index(drop=True)  # which gave a heart rate
    again = stored[["folds_over", "data"]].merge(pd.read_csv("audit/audit.csv"))
    # In these rows one example of 32 has a probability within 0.001 of 0.5, and the solver's version decides its side.
    is_tied = (stored["folds_over"] == "windows") | (
        (stored["folds_over"] == "trials") & (stored["data"] == "labels permuted")
    )
    pd.testing.assert_frame_equal(again.loc[~is_tied, list(stored)], stored[~is_tied], atol=1e-6)
    assert (again["balanced_accuracy"] - stored["balanced_accuracy"]).abs().max() <= 1 / 32

"""What commit 1dc45b5 stored still does its job. Only public names are used, so this passes on that commit too."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import physiofuse
from physiofuse import report
from tests.release.stored import assert_same
from tests.support import ROOT

STORED = ROOT / "tests/fixtures/version_2"
MODELS = sorted(path.name for path in (STORED / "models").iterdir())
PRETRAINED = sorted(path.name for path in (STORED / "pretrained").iterdir())
FIGURES = {
    "aligned_fusion": ("scores", "subjects", "confusion", "calibration", "curves", "topomaps", "lags"),
    "alignment": ("lags",),
    "hetemotionnet": ("scores", "class_graphs", "meta_paths"),
    "wrist_rating": ("scores", "subjects", "ratings"),
}


def command_of(folder):
    words = (STORED / folder / "command.txt").read_text().split()[1:]
    return [word.replace("=wrist.csv", f"={STORED / 'wrist.csv'}") for word in words]


@pytest.mark.parametrize("name", [*MODELS, *PRETRAINED])
def test_a_model_predicts_embeds_and_aligns_as_it_did(name):
    folder = STORED / ("models" if name in MODELS else "pretrained") / name
    model = physiofuse.load(folder if name in MODELS else name)
    manifest = STORED / ("wrist.csv" if name.startswith("wrist_") else "../version_1/trials.csv")
    if name != "alignment":
        predicted = model.predict(manifest)
        assert_same(predicted, folder / "predicted.csv")
        assert model.embed(manifest)[:2] == pytest.approx(np.loadtxt(folder / "embedded.csv", delimiter=","), abs=5e-3)
    if name == "wrist_rating":
        expected = pd.read_csv(folder / "predicted.csv")["predicted"].to_numpy()
        assert predicted["predicted"].to_numpy() == pytest.approx(expected, abs=1e-3)
    if (folder / "aligned.csv").exists():
        assert_same(model.align(manifest), folder / "aligned.csv", 0.01)


def test_wrist_stress_answers_as_it_did_without_a_pulse():
    predicted = physiofuse.load("wrist-stress").predict(STORED / "wrist.csv")
    assert_same(predicted, STORED / "pretrained/wrist-stress/wrist.csv")


@pytest.mark.parametrize("name", ["aligned_fusion", "random_fusion", "paper_alignment", "eegnet", "wrist_rating"])
def test_its_own_command_fine_tunes_every_weight_of_a_network(cli, name):
    start = (f"finetune.checkpoint={STORED / 'models' / name}", "trainer.max_epochs=1", "refit=false")
    status, _, err = cli(*command_of(f"models/{name}"), *start)
    taken, total = re.search(r"([\d,]+) of ([\d,]+) weights come from the checkpoint", err).groups()
    assert (status, taken) == (0, total)


@pytest.mark.parametrize("command", [command_of("unfinished"), ["train", "hydra.run.dir=unfinished"]])
def test_an_unfinished_run_resumes_by_its_command_or_its_folder(cli, command):
    shutil.copytree(STORED / "unfinished", "unfinished")
    assert "differs in its seed" in cli(*command_of("unfinished"), "seed=1")[2]
    status, _, err = cli(*command)
    assert (status, "fold_0: finished earlier" in err) == (0, True)
    assert_same(pd.read_csv("unfinished/predictions.csv"), STORED / "unfinished_predictions.csv", 0.02)
    assert len(physiofuse.load("unfinished").predict(STORED / "../version_1/trials.csv")) == 2


def test_a_sweep_resumes_by_its_command(cli):
    (name,) = (path.name for path in (STORED / "open_sweep").iterdir() if path.is_dir())
    folder = Path(shutil.copytree(STORED / "open_sweep" / name, f"runs/sweeps/{name}"))
    assert cli(*command_of("open_sweep"))[0] == 0
    assert list(Path("runs/sweeps").iterdir()) == [folder]
    states = pd.read_csv(folder / "trials.csv").sort_values("number")["state"].tolist()
    assert states == ["complete", "interrupted", "complete", "complete"]


def test_a_finished_sweep_stands_and_its_best_settings_keep_their_meaning(cli):
    shutil.copytree(STORED / "sweep", "sweep")
    assert "used up" in cli(*command_of("sweep"))[2]
    data = ("data.n_subjects=4", "data.n_trials=2", "data.duration_s=4", "protocol.folds=2")
    assert cli("train", "--config-dir", "sweep", "experiment=best", *data, "hydra.run.dir=best")[0] == 0
    hidden = pd.read_csv("sweep/trials.csv")["method.hidden"][0]
    assert physiofuse.load("best").network.state_dict()["classifier.sequences.0.ahead.weight_hh_l0"].shape[1] == hidden


@pytest.mark.parametrize("name", ["aligned_fusion", "hetemotionnet", "wrist_rating"])
def test_a_saved_config_runs_again_to_the_same_predictions(cli, name):
    folder, root = STORED / "models" / name, [f"data.root={STORED / 'wrist.csv'}"] if name == "wrist_rating" else []
    arguments = ("--config-dir", folder, "--config-name", "config", "refit=false", "hydra.run.dir=again", *root)
    assert cli("train", *arguments)[0] == 0
    again = pd.read_csv("again/predictions.csv")
    assert_same(again, folder / "predictions.csv", 0.05)
    if name == "wrist_rating":
        assert np.allclose(again["predicted"], pd.read_csv(folder / "predictions.csv")["predicted"], atol=0.05)


def test_finished_runs_of_both_releases_compare(cli):
    runs = (STORED / "models/aligned_fusion", STORED / "../version_1/models/logreg")
    assert cli("compare", *runs, "--out", "table.csv")[0] == 0
    stored = json.loads((runs[0] / "metrics.json").read_text())
    assert pd.read_csv("table.csv")["score"].item() == pytest.approx(stored["trial"]["balanced_accuracy"])


@pytest.mark.parametrize("name", FIGURES)
def test_a_finished_run_draws_its_plots(name):
    for figure in FIGURES[name]:
        assert getattr(report, f"plot_{figure}")(STORED / "models" / name).axes[0].has_data()


def test_an_audit_draws_its_plot_and_its_command_gives_its_rows_again(cli):
    stored = pd.read_csv(STORED / "audit/audit.csv")
    assert len(report.plot_audit(stored, title="stored").axes[0].patches) == len(stored)
    assert cli(*command_of("audit"))[0] == 0
    again = stored[["folds_over", "data"]].merge(pd.read_csv("audit/audit.csv"))
    # An example with p = 0.50003 may go either way on another processor.
    assert again["balanced_accuracy"].to_numpy() == pytest.approx(stored["balanced_accuracy"].to_numpy(), abs=0.032)
    assert set(stored) <= set(again)

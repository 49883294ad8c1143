"""Several processes, launchers, loggers and kills, each really run."""

import json
import subprocess
from pathlib import Path

import pandas as pd
import pytest
import torch

import physiofuse
from physiofuse.evaluation.runs import claim, read_run
from tests.support import QUICK, TINY_DATA, command, wait_for

LOGREG = ("experiment=baseline/logreg", *TINY_DATA, *QUICK, "refit=false")


def test_a_two_job_grid_on_two_processes_predicts_every_row_once():
    grid = ("-m", "seed=0,1", "hydra.sweep.dir=grid", "trainer=ddp", "trainer.accelerator=cpu", "refit=false")
    data = ("data.n_subjects=4", "data.n_trials=5", "data.duration_s=4", "data.modalities=[emg,eda]")
    grid += ("method.aligner.least_coupling=null",)  # so that every fold trains both stages
    subprocess.run(command("train", *grid, *data, *QUICK), check=True, capture_output=True)
    runs = [read_run(f"grid/{job}") for job in (0, 1)]
    for run in runs:
        assert len(run.predictions) == len(run.predictions.drop_duplicates(["subject", "trial", "start"])) == 20
        assert run.tables["curves"]["train_loss"].notna().sum() == 8
    assert [run.metrics["seed"] for run in runs] == [0, 1]


def test_a_grid_runs_through_submitits_local_launcher():
    launch = ("-m", "seed=0,1", "hydra/launcher=submitit_local", "hydra.sweep.dir=grid")
    subprocess.run(command("train", *launch, *LOGREG), check=True, capture_output=True)
    assert [read_run(f"grid/{job}").metrics["seed"] for job in (0, 1)] == [0, 1]


def test_wandb_offline_groups_the_folds_and_holds_config_curves_and_results(tmp_path, monkeypatch):
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    for name in ("CONFIG", "CACHE", "DATA"):
        monkeypatch.setenv(f"WANDB_{name}_DIR", str(tmp_path))
    overrides = ("experiment=baseline/mlp", *TINY_DATA, *QUICK, "refit=false", "logger=wandb", "logger.offline=true")
    subprocess.run(command("train", *overrides, "hydra.run.dir=study"), check=True, capture_output=True)
    logs = [path.read_bytes() for path in sorted(Path("study").glob("wandb/offline-run-*/*.wandb"))]
    assert len(logs) == 3
    assert all(b"baseline/mlp/study" in log and b"batch_size" in log and b"balanced_accuracy" in log for log in logs)
    assert sum(b"classifier-train_loss" in log for log in logs) == 2


@pytest.mark.parametrize("stage", ["aligner", "classifier"])
def test_a_run_killed_mid_fold_resumes_to_the_same_predictions(cli, stage):
    overrides = (*TINY_DATA, "data.n_subjects=6", "protocol.folds=2", "trainer.max_epochs=12", "optimizer.batch_size=4")
    overrides += ("data.modalities=[emg,eda]", "refit=false", "method.aligner.warmup_epochs=2")
    overrides += ("method.aligner.least_coupling=null",)
    progress = Path("killed/.unfinished/parts/fold_1")
    with subprocess.Popen(command("train", *overrides, "hydra.run.dir=killed"), stderr=subprocess.DEVNULL) as process:
        wait_for((progress / f"{stage}.ckpt").exists, process)
        process.kill()
    epoch = torch.load(progress / f"{stage}.ckpt", weights_only=True)["epoch"]
    assert not (progress / f"{stage}.safetensors").exists()
    assert "differs in its seed" in cli("train", *overrides, "seed=1", "hydra.run.dir=killed")[2]

    status, _, err = cli("train", *overrides, "hydra.run.dir=killed")
    assert (status, "fold_0: finished earlier" in err) == (0, True)
    resumed_log = sorted(Path("killed/logs/fold_1", stage).glob("version_*/metrics.csv"))[-1]
    assert pd.read_csv(resumed_log)["epoch"].min() == epoch + 1
    whole = physiofuse.train(*overrides)
    for name in ("predictions.csv", "lags.csv", "curves.csv"):
        assert Path("killed", name).read_text() == (whole.folder / name).read_text()
    assert json.loads(Path("killed/metrics.json").read_text())["folds"] == whole.metrics["folds"]


def test_two_runs_cannot_work_in_one_folder(cli):
    with claim(Path("busy")):
        assert "Another run is working in" in cli("train", *LOGREG, "hydra.run.dir=busy")[2]


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
def test_asking_for_a_gpu_where_there_is_none_is_a_clear_error(cli):
    status, _, err = cli("train", "trainer=gpu")
    assert (status, "asks for a GPU" in err, len(err.splitlines())) == (1, True, 1)

"""Several processes, launchers, loggers and kills, each really run."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from copy import deepcopy
from pathlib import Path
from unittest.mock import MagicMock

import hydra
import pandas as pd
import pytest
import torch

import physiofuse
from physiofuse.evaluation.runs import claim, read_run
from physiofuse.experiments.run import new_fitter, read_corpus
from physiofuse.training.classifier import Classifier
from physiofuse.training.fitting import run_stage
from physiofuse.training.loggers import Logger
from physiofuse.training.loop import Loop
from physiofuse.training.packed import Packed
from tests.support import QUICK, ROOT, TINY_DATA, command, configure, started, wait_for
from tests.training.plain import Plain

LOGREG = ("experiment=baseline/logreg", *TINY_DATA, *QUICK, "refit=false")


def test_two_processes_train_both_stages_of_aligned_fusion_on_16_subjects():
    overrides = ("trainer=ddp", "trainer.accelerator=cpu", "data.n_subjects=16", "data.modalities=[emg,eda]")
    overrides += (
        "experiment=aligned_fusion",
        "method.aligner.least_coupling=null",
        "data.duration_s=12",
        "method.segment_s=3",
    )
    config = configure(*overrides, "trainer.max_epochs=2")
    fitter = new_fitter(config, read_corpus(config))
    split = config.protocol.splits(fitter.examples.table, 0)[0]
    tables = fitter.evaluate(split, fitter.loop(0)).tables
    assert (len(split.train) > 300, len(tables["predictions"])) == (True, len(split.test))
    assert tables["curves"].dropna(subset="train_loss")["stage"].tolist() == ["aligner"] * 2 + ["classifier"] * 2


def test_steps_on_two_ranks_equal_those_of_one_process_on_the_joined_batches(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    items = Packed(
        {"x": torch.randn(16, 3)}, 16, per_example={"target": torch.arange(16) % 2, "weight": torch.ones(16)}
    )
    start, networks = Plain(), []
    for overrides in (("trainer=ddp", "optimizer.batch_size=4"), ("optimizer.batch_size=8",)):
        config = configure(*overrides, "trainer.accelerator=cpu", "optimizer.name=sgd", "optimizer.lr=0.5")
        arguments = config.trainer.model_dump() | config.trainer.place().arguments() | {"deterministic": True}
        loop = Loop(config.optimizer, arguments, seed=0)
        networks.append(deepcopy(start))
        run_stage(Classifier(networks[-1], items, None, loop, 1), "classifier", loop)
        torch.use_deterministic_algorithms(False)
    assert (networks[0].weight - start.weight).abs().max() > 0.01
    assert torch.allclose(networks[0].weight, networks[1].weight, atol=1e-6)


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


@pytest.mark.parametrize(
    ("stage", "stop", "status"),
    [("aligner", signal.SIGINT, 130), ("classifier", signal.SIGTERM, 143)],
)
def test_a_run_stopped_mid_fold_resumes_from_its_folder_to_the_same_predictions(cli, stage, stop, status):
    overrides = (*TINY_DATA, "data.n_subjects=6", "protocol.folds=2", "trainer.max_epochs=12", "optimizer.batch_size=4")
    overrides += ("data.modalities=[emg,eda]", "refit=false", "method.aligner.warmup_epochs=2")
    overrides += ("method.aligner.least_coupling=null",)
    progress = Path("killed/.unfinished/parts/fold_1")
    with started("train", *overrides, "hydra.run.dir=killed") as process:
        wait_for((progress / f"{stage}.ckpt").exists, process)
        process.send_signal(stop)
        err = process.communicate()[1]
    assert process.returncode == status
    assert re.search(r"\. Resume with: physiofuse train hydra.run.dir=\S*killed\n$", err)
    assert "Resume it with" in cli("predict", "killed", "any.edf")[2]
    epoch = torch.load(progress / f"{stage}.ckpt", weights_only=True)["epoch"]
    assert not (progress / f"{stage}.safetensors").exists()
    assert "differs in its seed" in cli("train", *overrides, "seed=1", "hydra.run.dir=killed")[2]

    status, _, err = cli("train", "hydra.run.dir=killed", "trainer.accelerator=cpu")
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


@pytest.mark.skipif(torch.cuda.device_count(), reason="there is a GPU")
def test_asking_for_a_gpu_where_there_is_none_is_a_clear_error(cli):
    status, _, err = cli("train", "trainer=gpu")
    assert (status, "asks for a GPU" in err, len(err.splitlines())) == (1, True, 1)


def test_a_resumed_model_logs_to_the_wandb_run_that_it_began(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "wandb", wandb := MagicMock())
    for name in ("fold_0", "fold_0", "fold_1"):
        with Logger(name="wandb").session(tmp_path, name, {"name": "run"}):
            pass
    first, again, other = (call.kwargs for call in wandb.init.call_args_list)
    assert (first["id"] == again["id"] != other["id"], again["resume"]) == (True, "allow")


@pytest.mark.parametrize(
    ("mistake", "remedy"),
    [("ckpt_path=a.ckpt", "hydra.run.dir=FOLDER"), ("ablation=no_gcn", "Add experiment=hetemotionnet")],
)
def test_a_habit_from_other_tools_is_answered_with_ours(cli, mistake, remedy):
    assert remedy in cli("train", mistake)[2]


def test_training_leaves_a_callers_hydra_alone_and_takes_its_run_dir(tmp_path):
    with hydra.initialize_config_dir(str(tmp_path), version_base="1.3"):
        assert physiofuse.train(*LOGREG, "hydra.run.dir=wanted").folder == Path("wanted")
        assert hydra.compose(overrides=["+mine=1"]).mine == 1


def test_it_runs_where_neither_the_install_nor_home_can_be_written(tmp_path):
    site = shutil.copytree(
        ROOT / "physiofuse", tmp_path / "site/physiofuse", ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in [site, *filter(Path.is_dir, site.rglob("*"))]:
        (folder / "__pycache__").touch()  # a file in the way stops root too
    shutil.copytree(ROOT / "conf", site / "conf")
    (tmp_path / "file").touch()
    kept = {key: value for key, value in os.environ.items() if not key.startswith(("XDG_", "NUMBA_", "MPL"))}
    environment = {**kept, "HOME": str(tmp_path / "file/home"), "PYTHONPATH": str(site.parent)}
    done = subprocess.run(command("train", *LOGREG), env=environment, capture_output=True, text=True)
    assert (done.returncode, "features are kept in memory" in done.stderr) == (0, True), done.stderr

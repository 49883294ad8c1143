import shlex
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import torch

from physiofuse.evaluation.runs import read_run
from physiofuse.experiments.folds import Fitter
from physiofuse.experiments.overrides import Command
from physiofuse.experiments.sweep.search import search, trials_of
from physiofuse.experiments.sweep.study import open_study
from physiofuse.training.loop import derive_seed
from tests.support import ROOT, command, wait_for

DATA = ("data.n_subjects=8", "data.n_trials=4", "data.duration_s=4", "data.modalities=[emg,eda]", "refit=false")
SWEEP = ("sweep=recurrence_network", "experiment=recurrence_network", *DATA, "sweep.folds=2")
SWEEP += ("sweep.space.method.recurrence_rate=null",)


@pytest.mark.parametrize("name", ["aligned_fusion", "hetemotionnet", "recurrence_network"])
def test_each_space_is_searched_and_its_best_settings_run_as_printed(cli, name):
    quick = (*DATA, "trainer.max_epochs=1")
    status, out, _ = cli("sweep", f"sweep={name}", *quick, "sweep.trials=2", "sweep.folds=2", "hydra.run.dir=my sweep")
    assert status == 0
    trials = pd.read_csv("my sweep/trials.csv")
    assert trials["state"].tolist() == ["complete"] * 2
    printed = shlex.split(out.split("physiofuse ")[-1])[:-1]
    assert cli(*printed, *quick, "protocol.folds=2", "hydra.run.dir=again")[0] == 0
    key = trials.columns[3]
    assert f"{key.rpartition('.')[2]}: {trials[key][0]}"[:14] in Path("again/config.yaml").read_text()


@pytest.mark.parametrize("protocol", ["subject_kfold", "within_subject"])
def test_the_search_never_sees_the_rows_of_the_final_score(tmp_path, monkeypatch, protocol):
    seen, evaluate = [], Fitter.evaluate

    def spy(self, split, loop, **options):
        if loop.folder is None:  # a trial, not the winner
            seen.extend(map(tuple, self.examples.table[["subject", "trial"]].to_numpy()))
        return evaluate(self, split, loop, **options)

    monkeypatch.setattr(Fitter, "evaluate", spy)
    winner = search(Command.of([*SWEEP, "sweep.trials=2", f"protocol={protocol}"]), tmp_path).winner
    tested = set(map(tuple, winner.predictions[["subject", "trial"]].to_numpy()))
    assert (len(tested), len(set(seen)), tested & set(seen)) == (8, 24, set())
    assert protocol == "within_subject" or not {subject for subject, _ in tested} & {subject for subject, _ in seen}


def test_trials_that_raise_or_give_nan_are_recorded_and_poor_ones_pruned(tmp_path, monkeypatch):
    evaluate, started = Fitter.evaluate, []

    def unreliable(self, split, loop, **options):
        started.extend([1] * (loop.seed == derive_seed(0, 0) and loop.folder is None))
        if len(started) == 1:
            raise RuntimeError("diverged")
        outcome = evaluate(self, split, loop, **options)
        table = outcome.tables["predictions"]
        wrong = np.where(table["label"] == "low", "high", "low")
        changes = {2: {"p_low": np.nan}, 7: {"predicted": wrong}}.get(len(started) * (loop.folder is None), {})
        return replace(outcome, tables={**outcome.tables, "predictions": table.assign(**changes)})

    monkeypatch.setattr(Fitter, "evaluate", unreliable)
    trials = search(Command.of([*SWEEP, "sweep.trials=7"]), tmp_path).trials.sort_values("number")
    assert trials["state"].tolist() == ["fail", "fail", *["complete"] * 4, "pruned"]
    assert trials["error"].tolist()[:2] == ["diverged", "its score is not a number"]


def test_a_killed_sweep_resumes_with_two_workers_and_scores_once(tmp_path, cli):
    arguments = ("sweep", *SWEEP, "sweep.trials=12", "sweep.prune=false", "hydra.run.dir=sweep")
    journal = tmp_path / "sweep/study.log"
    with subprocess.Popen(command(*arguments), stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: journal.exists() and journal.read_text().count("method.density") >= 3, process)
        process.kill()
    before = trials_of(open_study(tmp_path / "sweep")).query("state == 'complete'")
    with subprocess.Popen(command(*arguments), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as other:
        wait_for(lambda: journal.read_text().count("method.density") >= 6, other)
        assert cli(*arguments)[0] == 0
    trials = pd.read_csv("sweep/trials.csv")
    assert (other.returncode, (trials["state"] == "complete").sum()) == (0, 12)
    assert set(trials["state"]) <= {"complete", "interrupted"}
    assert set(before["method.density"].round(9)) < set(trials["method.density"].round(9))

    finished = (tmp_path / "sweep/winner/metrics.json").stat().st_mtime_ns
    assert "used up" in cli(*arguments, "sweep.trials=20")[2]
    assert (tmp_path / "sweep/winner/metrics.json").stat().st_mtime_ns == finished
    assert "differs in its seed" in cli(*arguments, "seed=3")[2]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ("experiment=baseline/logreg", "method.density is not a setting"),
        ("protocol=window_kfold", "tune the leak"),
        ("+sweep.space.seed=[1,2]", "change what is scored"),
        ("sweep.folds=7", "Lower sweep.folds"),
    ],
)
def test_a_search_that_cannot_work_is_refused_at_once(cli, mistake, message):
    status, _, err = cli("sweep", *SWEEP, mistake)
    assert (status, message in err, Path("runs").exists()) == (1, True, False)


def test_a_version_1_study_opens_whole(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/version_1/sweep", tmp_path / "sweep")
    assert trials_of(open_study(folder))["number"].tolist() == pd.read_csv(folder / "trials.csv")["number"].tolist()
    assert len(read_run(folder / "winner").predictions) == 8


@pytest.mark.parametrize(
    "error", [torch.OutOfMemoryError("CUDA out of memory."), RuntimeError("CUDA error: unspecified launch failure")]
)
def test_a_fault_of_the_gpu_stops_the_worker_and_leaves_the_study_open(cli, monkeypatch, error):
    arguments = ("sweep", *SWEEP, "sweep.trials=2", "hydra.run.dir=sweep")
    with monkeypatch.context() as patch:
        patch.setattr(Fitter, "evaluate", Mock(side_effect=error))
        status, _, err = cli(*arguments, "trainer.devices=[0]")
    assert (status, "the study stays open" in err) == (1, True)
    assert cli(*arguments, "trainer.accelerator=cpu")[0] == 0  # where it runs is no part of its identity
    assert pd.read_csv("sweep/trials.csv").sort_values("number")["state"].tolist() == ["interrupted", *["complete"] * 2]


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [("density", "[0.2,0.4]", [0.2, 0.4]), ("recurrence_rate", "{low:0.1,high:0.2}", {"low": 0.1, "high": 0.2})],
)
def test_a_list_and_a_range_take_each_others_place(key, text, value):
    space = Command.of(["sweep=recurrence_network", f"sweep.space.method.{key}={text}"]).compose()["sweep"]["space"]
    assert space["method"][key] == value

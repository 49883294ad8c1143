"""Data sets as units, a fit on everything, and a saved model's score on new recordings."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import physiofuse
from physiofuse import PhysiofuseError, Trial
from physiofuse.evaluation.runs import read_run
from physiofuse.experiments.config import Config
from tests.support import configure, named, noise, write_edf

LOGREG = ("experiment=baseline/logreg", "data=manifest")


def manifest(name, subjects, labels=("rest", "grip"), onsets=(0, 10)):
    """Two labs. A grip is twice as strong as a rest, and has twice the effort."""
    rows = []
    for subject in subjects:
        emg = noise(subject, ["EMG"], 20)
        write_edf(f"{subject}.edf", named(replace(emg, data=emg.data * np.repeat([1, 2], 1280))))
        for label, onset in zip(labels, onsets, strict=True):
            about = {"subject": subject, "dataset": f"0{subject % 2}", "label": label, "effort": 1 + onset // 10}
            rows.append({"path": f"{subject}.edf", **about, "onset": onset, "duration": 6})
    pd.DataFrame(rows).to_csv(name, index=False)
    return name


def test_each_data_set_is_held_out_once_and_a_subject_in_two_is_a_leak():
    keys = (*LOGREG, f"data.root={manifest('trials.csv', range(6))}", "protocol=leave_one_dataset_out", "refit=false")
    run = physiofuse.train(*keys)
    assert run.predictions.groupby("fold")["dataset"].unique().map(list).tolist() == [["00"], ["01"]]
    assert (run.metrics["protocol"]["leaks"], run.metrics["folds"][0]["examples"]["validation"]) == ([], 2)
    pd.read_csv("trials.csv", dtype=str).replace({"subject": {"1": "0"}}).to_csv("trials.csv", index=False)
    assert "Subjects 0 are in two data sets" in physiofuse.train(*keys).metrics["protocol"]["leaks"][0]
    with pytest.raises(PhysiofuseError, match=r"two or more data sets\. Add a dataset column"):
        physiofuse.train(LOGREG[0], "protocol=leave_one_dataset_out", "data.n_subjects=2", "data.n_trials=2")


def test_built_in_sets_are_pooled_under_their_names_and_labels():
    small = [f"data.sets.{name}.{key}" for name in "ab" for key in ("n_subjects=2", "n_trials=2", "duration_s=2")]
    added = ("+data@data.sets.a=simulated", "+data@data.sets.b=simulated", "data.sets.b.seed=1", "data.use=[a,b]")
    config = configure("data=pooled", *added, *small, "+data.labels.high=null")
    trials = [item for item in Config.from_dict(config.to_dict()).data.trials() if isinstance(item, Trial)]
    assert {(trial.dataset, trial.subject[:2], trial.label) for trial in trials} == {
        ("a", "a ", "low"),
        ("b", "b ", "low"),
    }


@pytest.mark.report
def test_without_a_protocol_there_is_a_model_and_no_score(cli):
    status, out, _ = cli(
        "train", *LOGREG, f"data.root={manifest('trials.csv', [0])}", "protocol=none", "hydra.run.dir=run"
    )
    run, model = read_run("run"), physiofuse.load("run")
    assert (status, "there is no score" in out, run.metrics["folds"]) == (0, True, [])
    assert not {"example", "trial"} & {*run.metrics, *model.provenance}
    assert model.predict("trials.csv")["predicted"].tolist() == ["rest", "grip"]
    assert "there is no score" in Path("run/report.html").read_text()


def test_evaluate_scores_what_predict_says_and_knows_its_training_recordings(cli):
    physiofuse.train(*LOGREG, f"data.root={manifest('old.csv', range(4))}", "protocol=none", folder="model")
    assert cli("evaluate", "model", manifest("new.csv", range(4, 8)), "--out", "new")[0] == 0
    run, predicted = read_run("new"), physiofuse.load("model").predict("new.csv")
    assert run.predictions["p_grip"].tolist() == pytest.approx(predicted["p_grip"].tolist())
    assert (run.metrics["example"]["balanced_accuracy"], run.metrics["protocol"]["leaks"]) == (1, [])
    assert Path("new/report.html").exists()
    assert cli("compare", "new", "new")[0] == 0
    assert "holds a finished run" in cli("evaluate", "model", "new.csv", "--out", "new")[2]

    _, out, _ = cli("evaluate", "model", manifest("cut.csv", [0, 9], onsets=(3, 13)), "--out", "seen")
    assert "LEAKS: The model was trained on some of these recordings" in out
    status, _, err = cli("evaluate", "model", manifest("other.csv", [5], ("rest", "run")), "--out", "refused")
    assert (status, "'run', and the model's classes are grip, rest" in err) == (1, True)
    assert not list(Path("refused").glob("*"))


def test_evaluate_finds_the_column_of_a_models_rating(cli):
    rated = ("task=regression", "data.target=effort", "protocol=none")
    physiofuse.train(*LOGREG, f"data.root={manifest('old.csv', range(6))}", *rated, folder="model")
    assert cli("evaluate", "model", manifest("new.csv", range(6, 9)), "--out", "new")[0] == 0
    assert read_run("new").metrics["example"]["pearson_r"] > 0.9

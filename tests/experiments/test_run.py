import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import physiofuse
from physiofuse import PhysiofuseError, Signal, Trial
from physiofuse.experiments.run import read_corpus, run
from physiofuse.training.packed import Packed
from tests.support import QUICK, TINY_DATA, Given, configure, noise_trials

LOGREG = ("experiment=baseline/logreg", "refit=false")


@pytest.fixture(scope="module")
def fingerprinted():
    """Noise with a gain of its own for each channel of each trial, and random labels."""
    rng, trials = np.random.default_rng(0), []
    for trial in noise_trials(8, 24, seconds=8):
        eeg = trial.signals["eeg"]
        signal = replace(eeg, data=eeg.data * np.exp(rng.normal(size=(len(eeg.data), 1))))
        trials.append(replace(trial, signals={"eeg": signal}, label=rng.choice(["a", "b"])))
    return Given.of(trials)


@pytest.mark.parametrize(
    "protocol", ["subject_kfold", "leave_one_subject_out", "trial_kfold", "within_subject", "window_kfold"]
)
def test_noise_with_an_offset_per_trial_scores_chance_unless_a_leak_is_listed(protocol, fingerprinted, tmp_path):
    overrides = (f"protocol={protocol}", "protocol.folds=4", "method.segment_s=2", "method.strengths=[1]")
    metrics = run(configure(*LOGREG, *overrides, data=fingerprinted), tmp_path).metrics
    if metrics["protocol"]["leaks"]:
        assert metrics["example"]["balanced_accuracy"] > 0.7
    else:
        assert metrics["example"]["balanced_accuracy"] == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize(
    ("override", "steps"), [("history_s=0", (5, 5)), ("history_s=600", (8, 8)), ("optimizer.epoch_steps=null", None)]
)
def test_fusion_trains_longer_with_history_unless_the_steps_are_given(override, steps):
    assert configure("experiment=aligned_fusion", override).optimizer.epoch_steps == steps


def test_a_run_folder_has_the_promised_files_and_repeats_from_its_config(cli, tmp_path):
    status, out, _ = cli("train", *TINY_DATA, *QUICK, "hydra.run.dir=first")
    assert status == 0
    assert "majority" in out
    predictions, lags = (pd.read_csv(f"first/{name}.csv") for name in ("predictions", "lags"))
    assert ",".join(predictions) == "fold,subject,trial,start,duration,label,predicted,p_low,p_high"
    assert ",".join(lags) == "subject,trial,modality,time,lag"
    metrics = json.loads((tmp_path / "first/metrics.json").read_text())
    keys = {"balanced_accuracy", "ci95", "accuracy", "majority_accuracy", "macro_f1", "f1", "auroc"}
    assert keys <= set(metrics["example"]) & set(metrics["trial"])
    assert (metrics["protocol"]["leaks"], metrics["scaling"], len(metrics["folds"])) == ([], "train", 2)
    assert physiofuse.load("first").classes == ("low", "high")

    cli("train", "--config-dir", "first", "--config-name", "config", "hydra.run.dir=second")
    cli("train", *TINY_DATA, *QUICK, "seed=1", "refit=false", "hydra.run.dir=third")
    files = [(tmp_path / name / "predictions.csv").read_text() for name in ("first", "second", "third")]
    assert files[0] == files[1] != files[2]


@pytest.mark.parametrize(("trials", "batch_size"), [(2, 64), (5, 4), (3, 1)], ids=["few", "one over", "one"])
def test_training_uses_every_example_whatever_the_batch_size(trials, batch_size, tmp_path, monkeypatch):
    config = configure(*QUICK, f"optimizer.batch_size={batch_size}", "method.fusion=basic", "refit=false")
    config = config.replace(method=config.method.replace(frames="spectra"))
    sizes, batches = [], Packed.batches
    monkeypatch.setattr(Packed, "batches", lambda items, some: sizes.extend(map(len, some)) or batches(items, some))
    run(config.replace(data=Given.of(noise_trials(2, trials))), tmp_path)
    assert sum(sizes) == 2 * trials * (2 + 2 + 1)  # in each of two folds: two passes to adapt, two epochs, a prediction


@pytest.mark.parametrize("experiment", ["aligned_fusion", "baseline/logreg"])
@pytest.mark.parametrize("labels", ["aabb", "abcb"])
def test_a_class_missing_from_a_fold_is_noted(experiment, labels, tmp_path):
    trials = [replace(trial, label=label) for trial, label in zip(noise_trials(2, 2), labels, strict=True)]
    result = run(configure(f"experiment={experiment}", *QUICK, "refit=false", data=Given.of(trials)), tmp_path)
    assert all("lack the class" in fold["notes"][0] for fold in result.metrics["folds"])
    assert np.allclose(result.predictions.filter(like="p_").sum(axis=1), 1)


def test_subject_scaling_removes_a_subjects_offset_and_says_so(cli, tmp_path):
    rng = np.random.default_rng(0)
    trials = [
        Trial({"hr": Signal(60 + 15 * s + 3 * (t % 2) + rng.normal(size=40), 4, ["HR"])}, f"s{s}", str(t), "ab"[t % 2])
        for s in range(6)
        for t in range(4)
    ]
    plain, own = (
        run(configure(*LOGREG, "protocol.folds=3", f"scaling={scaling}", data=Given.of(trials)), tmp_path / scaling)
        for scaling in ("train", "subject")
    )
    assert plain.metrics["example"]["accuracy"] < 0.8 < own.metrics["example"]["accuracy"]
    assert "own unlabelled data" in cli("train", *LOGREG, *TINY_DATA, *QUICK, "scaling=subject")[1]


def test_windows_longer_than_the_baseline_and_a_4_hz_modality_work():
    overrides = ("method.window_s=6", "preprocess.baseline=template", "preprocess.sfreq.eda=4", "refit=false")
    result = physiofuse.train(*TINY_DATA, *QUICK, *overrides, "data.modalities=[eeg,eda]")
    assert result.predictions["duration"].tolist() == [8] * 16


def test_a_window_longer_than_the_trial_names_the_setting():
    with pytest.raises(PhysiofuseError, match=r"lasts 8 s.*Lower method\.window_s"):
        physiofuse.train(*TINY_DATA, "method.window_s=9")


@pytest.mark.parametrize("copy", ["reordered", "cut", "one modality"])
def test_part_of_a_recording_under_another_subject_is_a_leak(tmp_path, copy):
    trials = noise_trials()
    eeg = trials[0].signals["eeg"]
    eeg = {"reordered": replace(eeg, data=eeg.data[::-1]), "cut": eeg.crop(1), "one modality": eeg}[copy]
    trials[-1] = replace(trials[-1], signals={**trials[-1].signals, "eeg": eeg})
    result = run(configure("experiment=baseline/logreg", *QUICK, data=Given.of(trials)), tmp_path)
    assert "subject s0 and trial 3 of subject s3 share eeg samples" in result.metrics["protocol"]["leaks"][0]
    assert not read_corpus(configure(data=Given.of(trials, modalities=["emg"]))).findings.shared_between_subjects

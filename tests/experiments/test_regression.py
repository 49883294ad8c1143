"""Ratings as numbers. The planted rating is the amplitude of a rhythm of 10 Hz."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import pearsonr

import physiofuse
from physiofuse import PhysiofuseError, Trial
from physiofuse.evaluation import agreement
from physiofuse.evaluation.comparison import compare
from tests.support import configure, named, noise, write_edf

RATED = ("task=regression", "data.target=mood", "protocol.folds=2")
LOGREG = ("experiment=baseline/logreg", *RATED)


def rhythm(seed, amplitude, seconds=8):
    eeg = noise(seed, seconds=seconds)
    eeg.data[-4:] += amplitude * np.sin(20 * np.pi * np.arange(seconds * 128) / 128)
    return eeg


def rated(gain=3, subjects=8, trials=8):
    ratings = np.random.default_rng(0).uniform(1, 9, (subjects, trials))
    for (s, t), rating in np.ndenumerate(ratings):
        signals = {"eeg": rhythm([s, t], gain * rating), "emg": noise([s, t, 1], ["EMG"], 8)}
        yield Trial(signals, f"s{s}", str(t), ratings={"mood": 100 + rating})


def manifest(trials, column="mood"):
    lines = [f"path,subject,{column}"]
    for trial in trials:
        write_edf(name := f"{trial.subject}_{trial.id}.edf", named(*trial.signals.values()))
        lines.append(f"{name},{trial.subject},{trial.ratings['mood']}")
    Path("trials.csv").write_text("\n".join(lines))
    return "data=manifest", "data.root=trials.csv"


def test_the_scores_equal_their_definitions():
    x, error = np.random.default_rng(0).normal(size=(2, 60))
    y = 0.5 * x + error + 1
    found = agreement.scores(
        pd.DataFrame({"subject": np.arange(60) // 6, "trial": range(60), "label": x, "predicted": y})
    )
    assert found["pearson_r"] == pytest.approx(pearsonr(x, y).statistic)
    assert found["rmse"] == pytest.approx(np.sqrt(np.mean((x - y) ** 2)))
    assert found["ccc"] == pytest.approx(2 * np.cov(x, y, ddof=0)[0, 1] / (x.var() + y.var() + (x - y).mean() ** 2))
    assert all(
        found[f"{name}_ci95"][0] < found[name] < found[f"{name}_ci95"][1] for name in ("ccc", "pearson_r", "rmse")
    )


@pytest.mark.parametrize("experiment", ["baseline/logreg", "aligned_fusion"])
def test_a_planted_amplitude_is_recovered_on_unseen_subjects_and_noise_is_at_chance(experiment):
    overrides = (f"experiment={experiment}", *RATED, "refit=false", "trainer.max_epochs=4")
    planted, null = (physiofuse.train(*overrides, trials=rated(gain)).metrics["trial"] for gain in (3, 0))
    assert planted["pearson_r"] >= 0.7
    assert planted["rmse"] < planted["training_mean_rmse"]
    assert null["pearson_r"] < 0.25


@pytest.mark.report
def test_a_rated_run_is_reported_compared_loaded_and_fine_tuned(cli):
    data = manifest(rated(subjects=6, trials=4))
    run = physiofuse.train(*LOGREG, *data, folder="linear")
    table = run.predictions
    assert list(table) == ["fold", "subject", "trial", "start", "duration", "label", "predicted"]
    means = table["fold"].map(lambda fold: table["label"][table["fold"] != fold].mean())
    assert run.metrics["example"]["training_mean_rmse"] == pytest.approx(np.std(table["label"] - means), rel=0.05)
    assert "concordance" in Path("linear/report.html").read_text()

    assert cli("predict", "linear", "trials.csv", "--out", "new.csv")[0] == 0
    assert pd.read_csv("new.csv")["predicted"].to_numpy() == pytest.approx(
        table.sort_values(["subject", "trial"])["label"], abs=2
    )

    network = ("experiment=baseline/mlp", *data, "trainer.max_epochs=2", "protocol.folds=2")
    physiofuse.train(*network, "data.target=mood", "data.threshold=105", folder="classes")
    tuned = physiofuse.train(*network, *RATED[:2], "finetune.checkpoint=classes", folder="tuned")
    assert tuned.predictions["predicted"].between(90, 120).all()
    status, output, _ = cli("compare", "linear", "tuned")
    assert (status, "Concordance per trial" in output) == (0, True)
    status, _, errors = cli("compare", "linear", "classes")
    assert (status, "Traceback" in errors) == (1, False)


def test_an_audit_and_a_sweep_go_by_concordance(cli):
    found = physiofuse.audit(*LOGREG, trials=rated(subjects=6))
    scores = found.table.set_index(["folds_over", "data"])["ccc"]["subjects"]
    assert scores["as given"] > 0.8 > 0.3 > max(scores["labels permuted"], scores["signals replaced by noise"])
    simulated = (
        "task=regression",
        "+data.target=arousal",
        "data.n_subjects=6",
        "data.n_trials=4",
        "data.duration_s=10",
    )
    search = ("sweep=recurrence_network", "experiment=recurrence_network", "sweep.trials=2", "refit=false")
    status, output, errors = cli("sweep", *search, *simulated[:1], *simulated[2:], "hydra.run.dir=sweep")
    assert (status, "concordance" in output) == (0, True), errors
    assert "ccc" in json.loads(Path("sweep/winner/metrics.json").read_text())["trial"]


def test_a_trace_is_averaged_within_each_example():
    lines = ["path,subject,onset,duration,mood"]
    for number in range(4):
        write_edf(f"{number}.edf", named(noise(number, seconds=22)))
        time = np.arange(0, 22, 0.05)
        pd.DataFrame({"time": time, "mood": number + time}).to_csv(f"{number}.csv", index=False)
        lines.append(f"{number}.edf,s{number},2,20,{number}.csv")
    Path("trials.csv").write_text("\n".join(lines))
    table = physiofuse.train(*LOGREG, "data=manifest", "data.root=trials.csv", "method.segment_s=5").predictions
    middle = 2 + table["start"] + table["duration"] / 2
    assert table["label"].to_numpy() == pytest.approx(table["subject"].str[1].astype(int) + middle, abs=0.05)
    assert len(table) == 16
    halves = configure("data=manifest", "data.root=trials.csv", "data.target=mood", "data.threshold=13.5").data.trials()
    assert [trial.label for trial in halves] == ["low", "low", "high", "high"]
    pd.DataFrame({"time": 1000 * time, "mood": time}).to_csv("3.csv", index=False)
    with pytest.raises(PhysiofuseError, match=r"3\.csv lasts.*time \(ms\)"):
        physiofuse.train(*LOGREG, "data=manifest", "data.root=trials.csv")


def test_runs_whose_examples_cover_other_seconds_of_a_trace_are_compared():
    traces = np.random.default_rng(0).normal(size=(24, 16)).cumsum(axis=1)

    def predictions(seconds, traces):
        keys = {"subject": np.arange(24) // 4, "trial": np.arange(24), "duration": seconds}
        return pd.DataFrame({**keys, "label": traces[:, :seconds].mean(axis=1), "predicted": traces[:, 0]})

    assert len(compare({"long": predictions(16, traces), "short": predictions(10, traces)})) == 1
    with pytest.raises(PhysiofuseError, match="labels"):
        compare({"long": predictions(16, traces), "other": predictions(10, traces[::-1])})


def test_continuous_values_are_no_classes_and_words_are_no_ratings():
    with pytest.raises(PhysiofuseError, match=r"task=regression.*data\.threshold"):
        physiofuse.train("experiment=baseline/logreg", *manifest(rated(subjects=4), "label"))
    with pytest.raises(PhysiofuseError, match="'calm' is no number"):
        physiofuse.train(*LOGREG[:2], trials=[replace(trial, label="calm", ratings={}) for trial in rated(subjects=2)])

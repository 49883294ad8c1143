"""On noise, a run scores at chance, or lists the leak that its study's design makes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import physiofuse
from physiofuse import Signal, Trial
from physiofuse.evaluation.leaks import drift_leaks
from tests.support import noise

FAST = ("protocol.folds=2", "refit=false", "cache_dir=null")


def slow_noise(seed, seconds):
    eda, temp = np.random.default_rng(seed).normal(size=(2, 1, 4 * seconds))
    return {"eda": Signal(5 + 0.1 * eda, 4, ["EDA"], "uS"), "temp": Signal(33 + 0.1 * temp, 4, ["TEMP"], "degC")}


def unequal_trials():
    return [
        Trial(slow_noise([subject, number], (50, 10)[number % 2]), f"s{subject}", str(number), "ab"[number % 2])
        for subject in range(8)
        for number in range(8)
    ]


def test_trials_of_unequal_length_score_at_chance_and_the_model_keeps_that_way_of_framing():
    trials = unequal_trials()
    run = physiofuse.train("experiment=baseline/features", "protocol.folds=2", "method.trees=20", trials=trials)
    assert run.metrics["example"]["balanced_accuracy"] == pytest.approx(0.5, abs=0.1)
    assert run.metrics["protocol"]["leaks"] == []
    model = physiofuse.load(run.folder)
    alone = model.predict(trials[0].crop(20, 10))["p_a"].item()
    assert model.predict(trials[0])["p_a"][2] == pytest.approx(alone, abs=1e-6)


@pytest.mark.parametrize("key", ["preprocess.context=trial", "method.segment_s=null"])
def test_where_the_length_still_reaches_the_model_the_run_says_so(key):
    run = physiofuse.train("experiment=baseline/features", *FAST, "method.trees=20", key, trials=unequal_trials())
    assert run.metrics["example"]["balanced_accuracy"] > 0.65
    assert "length" in run.metrics["protocol"]["leaks"][0]


@pytest.mark.parametrize("key", ["scaling=baseline", "preprocess.baseline=mean"])
@pytest.mark.parametrize(("seconds", "examples", "leaks"), [(20, 16, 1), (10, 12, 0)])
def test_an_example_in_its_own_baseline_is_left_out_or_listed(key, seconds, examples, leaks):
    trials = []
    for subject in range(4):
        rest, task = (Trial({"emg": noise([subject, n], ["EMG"], 20)}, f"s{subject}", "ab"[n], "ab"[n]) for n in (0, 1))
        trials += [replace(trial, baseline=rest.crop(0, seconds).signals) for trial in (rest, task)]
    run = physiofuse.train("experiment=baseline/logreg", *FAST, key, trials=trials)
    assert len(run.predictions) == examples
    assert ["own baseline" in leak for leak in run.metrics["protocol"]["leaks"]] == [True] * leaks


def design(targets_of):
    rows = [
        {"subject": subject, "trial": number, "recording": 0, "onset": 10.0 * number, "target": target}
        for subject in range(4)
        for number, target in enumerate(targets_of(subject))
    ]
    return pd.DataFrame(rows).sample(frac=1, random_state=0)


def test_blocks_of_labels_are_a_leak_and_random_or_alternating_orders_are_none():
    rng = np.random.default_rng(0)
    assert drift_leaks(design(lambda subject: np.roll([0] * 8 + [1] * 8, 8 * subject)))
    assert drift_leaks(design(lambda subject: np.arange(16) + rng.normal(size=16)))
    assert not drift_leaks(design(lambda subject: [0, 1] * 8))
    assert not any(drift_leaks(design(lambda subject: rng.permutation([0, 1] * 8))) for _ in range(30))


@pytest.mark.parametrize(("protocol", "listed"), [("within_subject", True), ("subject_kfold", False)])
def test_blocks_leak_only_under_folds_that_split_them(protocol, listed):
    trials = [
        Trial({"emg": noise([s, n], ["EMG"], 2)}, f"s{s}", str(n), "ab"[n // 6], onset=2.0 * n, order=1)
        for s in range(2)
        for n in range(12)
    ]
    run = physiofuse.train("experiment=baseline/logreg", f"protocol={protocol}", *FAST, trials=trials)
    assert any("drift" in leak for leak in run.metrics["protocol"]["leaks"]) == listed


def test_chance_for_a_rating_is_what_the_training_means_score():
    rng = np.random.default_rng(0)
    trials = [
        Trial({"emg": noise([s, n], ["EMG"], 2)}, f"s{s}", str(n), ratings={"valence": s + rng.normal()})
        for s in range(6)
        for n in range(8)
    ]
    rated = ("experiment=baseline/logreg", "task=regression", "data.target=valence", "refit=false")
    run = physiofuse.train(*rated, "protocol=within_subject", "protocol.folds=2", trials=trials)
    table = run.predictions
    by_fold = table.groupby(["subject", "fold"])["label"].mean()
    means = [by_fold[row.subject, 1 - row.fold] for row in table.itertuples()]
    covariance = np.cov(table["label"], means, bias=True)
    concordance = 2 * covariance[0, 1] / (covariance.trace() + (table["label"].mean() - np.mean(means)) ** 2)
    assert run.metrics["trial"]["chance"] == pytest.approx(concordance)
    assert run.metrics["trial"]["ci95"][0] < concordance
    across = physiofuse.train(*rated, "protocol=leave_one_subject_out", trials=trials).metrics
    assert (across["trial"]["chance"], "training means" in across["protocol"]["notes"][0]) == (0, True)

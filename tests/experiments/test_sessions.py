"""Noise, with one label and one set of electrode gains for each session."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import physiofuse
from physiofuse import PhysiofuseError, Trial
from tests.support import configure, named, noise, noise_trials, write_edf

LOGREG = ("experiment=baseline/logreg", "refit=false")


def sessions(subjects=6, days=6, trials=3):
    for subject, day, trial in np.ndindex(subjects, days, trials):
        gains = np.random.default_rng([subject, day]).lognormal(0, 0.5, (11, 1))
        eeg = noise([subject, day, trial, 1], seconds=4)
        signals = {"eeg": replace(eeg, data=eeg.data * gains)}
        yield Trial(signals, f"s{subject}", str(trial), "ab"[day % 2], session=f"day{day}")


def test_folds_that_split_sessions_list_the_leak_and_whole_sessions_are_at_chance():
    within = physiofuse.train(*LOGREG, "protocol=within_subject", trials=sessions())
    across = physiofuse.train(*LOGREG, "protocol=cross_session", trials=sessions())
    assert within.metrics["trial"]["balanced_accuracy"] > 0.85
    assert "constant within sessions" in within.metrics["protocol"]["leaks"][0]
    assert across.metrics["protocol"]["leaks"] == []
    assert "below chance" in across.metrics["protocol"]["notes"][1]
    assert across.metrics["trial"]["balanced_accuracy"] == pytest.approx(0.5, abs=0.2)
    assert (across.predictions.groupby(["subject", "session"])["fold"].nunique() == 1).all()


def test_an_audit_finds_the_leak():
    found = physiofuse.audit(*LOGREG, "protocol.folds=3", trials=sessions(3, 4))
    assert list(found.table["folds_over"].unique()) == ["trials", "sessions", "subjects"]
    assert found.verdict[0].startswith("LEAKAGE: the label is constant within sessions")
    assert not any("With folds over trials" in sentence for sentence in found.verdict)


@pytest.mark.parametrize(
    ("target", "columns", "leak"),
    [
        (lambda subject, day, trial: 20.0 + subject, [], "constant within subjects"),
        (lambda subject, day, trial: (day if subject < 2 else trial) % 2, ["session"], "sessions (subjects: 0, 1)"),
        (lambda subject, day, trial: trial % 2 * (subject > 0), ["session"], ""),
        (lambda subject, day, trial: day, [], ""),
    ],
)
def test_a_label_that_some_sessions_or_the_person_give_away_is_a_leak(target, columns, leak):
    rows = [(str(s), str(day), f"{day}.{trial}", target(s, day, trial)) for s, day, trial in np.ndindex(4, 2, 4)]
    table = pd.DataFrame(rows, columns=["subject", "session", "trial", "target"])
    found = configure("protocol=trial_kfold").protocol.leaks(table[["subject", *columns, "trial", "target"]])
    assert [leak in sentence for sentence in found] == [True] * bool(leak)


def test_recordings_with_one_label_each_and_no_sessions_get_a_note():
    for number in range(4):
        write_edf(f"{number}.edf", named(noise(number, seconds=12)))
    rows = [f"{n}.edf,s{n // 2},{4 * part},4,{'ab'[n % 2]}" for n, part in np.ndindex(4, 3)]
    Path("trials.csv").write_text("\n".join(["path,subject,onset,duration,label", *rows]))
    run = physiofuse.train(*LOGREG, "data=manifest", "data.root=trials.csv", "protocol=trial_kfold", "protocol.folds=2")
    assert "name them as sessions" in run.metrics["protocol"]["notes"][1]


def test_sessions_that_hold_each_label_are_no_leak_and_data_without_sessions_cannot_hold_them_out():
    trials = [replace(trial, session=str(int(trial.id) // 2)) for trial in noise_trials()]
    run = physiofuse.train(*LOGREG, "protocol=trial_kfold", trials=trials)
    assert run.metrics["protocol"]["leaks"] == []
    with pytest.raises(PhysiofuseError, match="needs sessions"):
        physiofuse.train(*LOGREG, "protocol=cross_session", trials=noise_trials())


def test_trial_numbers_restart_in_each_session_and_reach_predictions_and_lags():
    lines = ["path,subject,session,trial,label"]
    for number, (subject, day, trial) in enumerate(np.ndindex(2, 2, 2)):
        write_edf(f"{number}.edf", named(noise(number, seconds=8), noise([number, 1], ["EMG"], 8)))
        lines.append(f"{number}.edf,s{subject},0{day},{trial},{'ab'[trial]}")
    Path("trials.csv").write_text("\n".join(lines))
    data = "data=manifest", "data.root=trials.csv"
    run = physiofuse.train("experiment=aligned_fusion", *data, "protocol.folds=2", "trainer.max_epochs=1")
    model = physiofuse.load(run.folder)
    assert run.metrics["trial"]["n"] == 8
    for table in (run.predictions, run.table("lags"), model.predict("trials.csv"), model.align("trials.csv")):
        assert len(table.drop_duplicates(["subject", "session", "trial"])) == 8
        assert set(table["session"]) == {"00", "01"}

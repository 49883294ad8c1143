"""Figures that once belonged to another model, rating, cache entry or weighting."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest

import physiofuse
from physiofuse import PhysiofuseError, Trial
from physiofuse.evaluation.metrics import scores
from physiofuse.experiments.run import read_corpus
from physiofuse.features import body
from physiofuse.features.examples import segments
from physiofuse.methods.logreg import Logreg
from physiofuse.signals.periods import NONE
from tests.bodies import skin
from tests.support import Given, configure, noise, noise_trials

LOGREG = ("experiment=baseline/logreg", "protocol.folds=2")


class OneChannel(Logreg):
    name: ClassVar[str] = "one_channel"
    channel: int

    def windows(self, trial, modality):
        return super().windows(trial, modality)[:, [self.channel]]


def test_the_cache_never_gives_a_subclass_other_features():
    config = configure(*LOGREG, data=Given.of(noise_trials(2, 2, 3), modalities=["eeg"]))
    parent = read_corpus(config).examples[0]["eeg"]
    for channel in (0, 1):
        own = read_corpus(config.replace(method=OneChannel(**dict(config.method), channel=channel)))
        assert np.allclose(own.examples[0]["eeg"], parent[..., [channel]], atol=1e-5)


@pytest.mark.parametrize("experiment", ["logreg", "features"])
def test_unbalanced_classes_keep_their_shares_unless_they_are_balanced(experiment):
    trials = [replace(trial, label="ab"[trial.id == "0"]) for trial in noise_trials(6, 5, 2)]
    keys = (f"experiment=baseline/{experiment}", "protocol.folds=2", "refit=false", "data.modalities=[emg]")
    keys += ("calibrate=false",)
    plain, balanced = (
        physiofuse.train(*keys, f"optimizer.balance_classes={value}", trials=trials).predictions["p_b"].mean()
        for value in (False, True)
    )
    assert plain == pytest.approx(0.2, abs=0.06)
    assert balanced > plain + 0.08


def test_a_model_of_everyone_carries_no_score_of_the_models_of_each():
    run = physiofuse.train(*LOGREG, "protocol=within_subject", trials=noise_trials(2, 8, 2))
    provenance = physiofuse.load(run.folder).provenance
    assert not {"example", "trial"} & set(provenance)
    assert "no score" in provenance["score_note"]


def test_a_fold_that_lacks_a_class_has_no_score_of_its_own():
    trials = [replace(trial, label="ab"[trial.subject < "s2"]) for trial in noise_trials(4, 2, 2)]
    metrics = physiofuse.train(LOGREG[0], "protocol=leave_one_subject_out", "refit=false", trials=trials).metrics
    assert [fold["balanced_accuracy"] for fold in metrics["folds"]] == [None] * 4
    assert all("test rows lack" in fold["notes"][0] for fold in metrics["folds"])
    assert 0 <= metrics["example"]["balanced_accuracy"] <= 1


def test_runs_on_different_ratings_are_not_compared(cli):
    trials = [replace(trial, ratings={"valence": int(trial.id), "liking": int(trial.id)}) for trial in noise_trials()]
    for folder, target in (("a", "valence"), ("b", "liking")):
        keys = ("task=regression", f"data.target={target}", "refit=false")
        physiofuse.train(*LOGREG, *keys, trials=trials, folder=folder)
    status, _, err = cli("compare", "a", "b")
    assert (status, "a predicts valence, and b predicts liking" in err) == (1, True)


def test_an_example_that_lacks_a_sample_is_kept_and_one_that_lacks_more_is_noted():
    assert segments(59.99, NONE, 2, 0.5, 30)[["start", "duration"]].to_numpy().tolist() == [[0, 30], [30, 29.99]]
    assert len(segments(2.99, NONE, 1, 1, 1)) == 2
    corpus = read_corpus(configure(*LOGREG, data=Given.of(noise_trials(2, 2, 19.5))))
    assert any("last 9.5 s" in note for note in corpus.notes())


def test_the_names_of_a_lone_subjects_trials_do_not_change_the_interval():
    right = np.arange(40) >= 5
    label = np.tile(["a", "b"], 20)
    table = pd.DataFrame({"subject": "s", "session": np.arange(40) // 2, "label": label, "p_a": 0.5, "p_b": 0.5})
    table["predicted"] = np.where(right, label, label[::-1])
    restarting, distinct = (scores(table.assign(trial=ids), ["a", "b"])["ci95"] for ids in (label, np.arange(40)))
    assert restarting == distinct


def test_a_stored_model_keeps_its_measures_when_others_are_added(monkeypatch):
    trial, conductance = Trial({"eda": skin(60, 5, [10, 30])}), body._MEASURES["eda"]
    before = physiofuse.load("wrist-stress").predict(trial)

    def later(signal, times):
        found = conductance(signal, times)
        return {"log_scl@2": -found["log_scl@1"], **dict(reversed(found.items()))}

    monkeypatch.setitem(body._MEASURES, "eda", later)
    assert physiofuse.load("wrist-stress").predict(trial).equals(before)


def test_a_model_names_an_unknown_option_and_each_recording_that_is_far_from_its_training(monkeypatch):
    good, *_ = trials = noise_trials(4, 2, 20)
    model, warnings = physiofuse.load(physiofuse.train(*LOGREG, trials=trials).folder), []
    with pytest.raises(PhysiofuseError, match=r"sfrq is not an option.*sfreq"):
        model.predict(good, sfrq=4)
    emg = noise(0, ["EMG"], 20)
    late = replace(emg, data=emg.data * np.repeat([1, 1000], 1280))
    monkeypatch.setattr("physiofuse.models.model.log.warning", warnings.append)
    model.predict([good, Trial({**good.signals, "emg": late}, id="wrong")])
    assert len(warnings) == 1
    assert all(text in warnings[0] for text in ("recording wrong", "emg", "1 example, from 10 s"))

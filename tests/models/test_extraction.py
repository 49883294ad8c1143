"""Frames are computed on the recording, and trials are cut from them."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import torch

from physiofuse import Trial
from physiofuse.experiments.run import read_corpus
from physiofuse.methods.measured import MeasuredMethod
from physiofuse.signals.contents import Event
from tests.bodies import skin
from tests.support import Given, configure, noise

WHOLE = Trial({"eda": skin(200, 5, np.arange(5, 200, 13)), "emg": noise(0, ["EMG"], 200)}, "s")


def entries(trials, *overrides):
    labelled = [replace(trial, id=str(number), label="ab"[number % 2]) for number, trial in enumerate(trials)]
    return read_corpus(configure("experiment=baseline/features", *overrides, data=Given.of(labelled))).examples.entries


@pytest.mark.parametrize(("hop_s", "later_s"), [(0.5, 10), (2, 10)])
def test_a_frame_is_the_same_wherever_a_trials_edge_falls(hop_s, later_s):
    first, second = entries([WHOLE.cut(21, 60), WHOLE.cut(21 + later_s, 40)], f"method.hop_s={hop_s}")
    shift = round(later_s / hop_s)
    for name, frames in second.arrays.items():
        assert torch.equal(frames, first.arrays[name][shift : shift + len(frames)])
    assert torch.equal(pickle.loads(pickle.dumps(second)).arrays["eda"], second.arrays["eda"])


def test_a_recording_is_framed_once_and_a_cropped_trial_alone(monkeypatch):
    durations, features = [], MeasuredMethod.features
    monkeypatch.setattr(
        MeasuredMethod, "features", lambda self, trial: durations.append(trial.duration) or features(self, trial)
    )
    entries([WHOLE.cut(20, 30), WHOLE.cut(50, 30), WHOLE.cut(70, 100).cut(10, 30), WHOLE.crop(0, 40)], "cache_dir=null")
    assert durations == [200, 40]


def test_a_bad_period_of_the_recording_falls_at_its_time_in_the_trial():
    marked = replace(WHOLE, events=(Event(60, 2, "BAD_touch"),))
    first, _ = entries([marked.cut(50, 30), marked.cut(100, 30)])
    centres = 51 + 0.5 * np.flatnonzero(first.arrays["eda"].isnan().any(dim=2))
    assert (centres.min(), centres.max()) == (59.5, 62)


def test_devices_with_their_own_onsets_are_framed_around_each_trial(monkeypatch):
    durations, features = [], MeasuredMethod.features
    monkeypatch.setattr(
        MeasuredMethod, "features", lambda self, trial: durations.append(trial.duration) or features(self, trial)
    )
    pairs = [
        {"eda": WHOLE.cut(start, 10).signals["eda"], "emg": WHOLE.cut(start + 1.5, 10).signals["emg"]}
        for start in (70, 90)
    ]
    found = entries([Trial(signals, "s") for signals in pairs], "cache_dir=null")
    assert durations == [130, 130]
    assert torch.allclose(
        found[1].arrays["emg"], entries([WHOLE.cut(0, 10), WHOLE.cut(91.5, 10)])[1].arrays["emg"], atol=1e-4
    )

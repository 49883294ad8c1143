from dataclasses import replace

import numpy as np
import pytest

from physiofuse import PhysiofuseError, Signal, Trial
from tests.support import SITES, noise, prepare


def sine(hz, sfreq, seconds=20):
    return np.sin(2 * np.pi * hz * np.arange(round(seconds * sfreq)) / sfreq)[None]


def test_a_prepared_trial_is_referenced_and_has_no_label():
    prepared = prepare(Trial({"eeg": noise(0, sfreq=256)}, label="high", ratings={"valence": 7})).trial
    assert (prepared.label, prepared.ratings, prepared.signals["eeg"].sfreq) == (None, {}, 128)
    assert prepared.signals["eeg"].data.sum(axis=0) == pytest.approx(0, abs=1e-3)


def test_template_baseline_removes_what_repeats_every_second():
    rest, evoked = np.tile(np.arange(8.0), 3)[None], np.arange(52.0)[None] ** 2
    task = np.tile(np.arange(8.0), 7)[None, :52] + evoked
    trial = Trial({"eda": Signal(task, 8, ["EDA"])}, baseline={"eda": Signal(rest, 8, ["EDA"])})
    assert prepare(trial, "preprocess.baseline=template").trial.signals["eda"].data == pytest.approx(evoked)
    assert prepare(trial, "preprocess.baseline=mean").trial.signals["eda"].data == pytest.approx(task - 3.5)


def test_gaps_are_bridged_and_dead_electrodes_rebuilt_from_their_neighbours():
    eeg = noise(0)
    data = eeg.data.copy()
    data[SITES.index("O1")], data[SITES.index("Fp1")] = np.nan, 7
    data[SITES.index("Cz"), 128:384] = np.inf
    unfiltered = ("preprocess.reference=null", "preprocess.bandpass_hz.eeg=null")
    prepared = prepare(Trial({"eeg": replace(eeg, data=data)}), *unfiltered)
    found = prepared.trial.signals["eeg"].data
    assert np.isfinite(found).all()
    assert np.corrcoef(found[SITES.index("O1")], found[SITES.index("O2")])[0, 1] > 0.5
    assert prepared.gaps.tolist() == [[1, 3]]
    assert prepared.trial.notes == (
        "eeg Cz: 2 s of missing samples (NaN), bridged",
        "eeg Fp1, O1: flat or missing, rebuilt from the other channels",
    )


def test_a_modality_that_was_not_recorded_is_named_with_those_that_were():
    with pytest.raises(PhysiofuseError, match=r"asks for emg.*eeg, ecg, hr"):
        prepare(Trial({"eeg": noise(0), "ecg": noise(1, ["ECG"])}), modalities=["eeg", "emg"])

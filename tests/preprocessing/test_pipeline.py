from dataclasses import replace

import mne
import numpy as np
import pytest

from physiofuse import PhysiofuseError, Signal, Trial, read_recording
from physiofuse.preprocessing import filters, heart
from tests.support import SITES, noise, prepare


def sine(hz, sfreq, seconds=20):
    return np.sin(2 * np.pi * hz * np.arange(round(seconds * sfreq)) / sfreq)[None]


def test_bandpass_and_notch_keep_the_wanted_wave_in_phase():
    wanted = sine(10, 500)
    passed = filters.bandpass(wanted + sine(0.1, 500) + sine(90, 500) + 1e4, 500, 1, 45)
    notched = filters.notch(wanted + sine(50, 500) + sine(150, 500), 500, 50)
    for found in (passed, notched):
        assert found[:, 1500:-1500] == pytest.approx(wanted[:, 1500:-1500], abs=0.01)


@pytest.mark.parametrize("sfreq", [125, 500, 2048, 199.937])
def test_resampling_keeps_time_and_level_and_does_not_alias(sfreq):
    alias = sine(90, sfreq, 200) if sfreq > 180 else 0
    found = filters.resample(sine(5, sfreq, 200) + alias + 3e4, sfreq, 128)
    assert found[:, 64:25000] == pytest.approx(sine(5, 128, 200)[:, 64:25000] + 3e4, abs=0.02)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("kind", "sfreq"), [("ecg", 128), ("ecg", 500), ("bvp", 64)])
@pytest.mark.parametrize("resting", [50, 75, 130])
def test_heart_rate_follows_a_planted_rate(kind, sfreq, sign, resting):
    times = np.arange(60 * sfreq) / sfreq
    bpm = resting + 8 * np.sin(2 * np.pi * times / 20)
    since = (np.cumsum(bpm / 60) / sfreq % 1) * 60 / bpm
    if kind == "ecg":
        wave = np.exp(-0.5 * ((since - 0.1) / 0.012) ** 2) + 0.4 * np.exp(-0.5 * ((since - 0.33) / 0.04) ** 2)
    else:
        wave = since / 0.1 * np.exp(1 - since / 0.1) + 0.2 * np.exp(-0.5 * ((since - 0.35) / 0.05) ** 2)
    data = sign * wave + 0.02 * np.random.default_rng(0).normal(size=len(times)) + np.sin(times)
    found = heart.heart_rate(data[None], sfreq, kind, 4)
    assert np.abs(found - bpm[:: sfreq // 4])[8:-8].mean() < 1.5


@pytest.mark.parametrize("name", ["Subject00_1", "Subject07_2", "Subject13_2"])
def test_heart_rate_of_real_ecg_agrees_with_mne(real_data, name):
    ecg = read_recording(real_data / "eegmat" / f"{name}.edf").signals["ecg"].crop(0, 60)
    raw = mne.io.RawArray(ecg.data, mne.create_info(["ECG"], 500, "ecg"), verbose="error")
    beats = mne.preprocessing.find_ecg_events(raw, verbose="error")[0][:, 0] / 500
    assert np.median(heart.heart_rate(ecg.data, 500, "ecg", 4)) == pytest.approx(60 / np.median(np.diff(beats)), abs=2)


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

import mne
import numpy as np
import pytest

from physiofuse import read_recording
from physiofuse.signals import heart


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

from dataclasses import replace

import mne
import numpy as np
import pytest

from benchmarks import cleaning as benchmark
from physiofuse import PhysiofuseError, Signal, Trial, read_recording
from physiofuse.preprocessing import clean
from tests.support import SITES, named, noise, prepare, write_edf

TIMES = np.arange(40 * 128) / 128
PEAKS = np.array([3, 7.2, 12, 15.5, 22, 26.4, 31, 36.6])
PATTERN = np.array([1, 1, 0.5, 0.5, 0.2, 0.2, 0.2, 0.1, 0.1, 0.05, 0.05])[:, None]


def blinks(times=TIMES):
    return 200 * np.exp(-0.5 * ((times[:, None] - PEAKS) / 0.08) ** 2).sum(axis=1)


@pytest.fixture
def blinking():
    brain = noise(0, seconds=40, scale=5)
    return brain, replace(brain, data=brain.data + PATTERN * blinks())


@pytest.mark.parametrize(("method", "strength"), [("default", 1), ("default", 0.04), ("paper", 1)])
def test_planted_blinks_are_removed_with_a_reference_at_another_rate(blinking, method, strength):
    brain, mixed = blinking
    eog = Signal(strength * blinks(np.arange(8000) / 200) + noise(1, "a", 40, 200, 5).data, 200, ["EOG"])
    cleaned = clean(mixed, {"eog": eog}, method=method).signal
    assert np.abs(cleaned.data - brain.data)[0, (PEAKS * 128).astype(int)].mean() < 0.3 * 200


def test_an_unrelated_reference_changes_next_to_nothing_and_gaps_stay_gaps(blinking):
    brain, _ = blinking
    brain.data[2, 100:200] = np.nan
    cleaned = clean(brain, {"eog": Signal(blinks(), 128, ["EOG"]), "ecg": noise(2, ["ECG"], 40)}).signal.data
    assert np.array_equal(np.isnan(cleaned), np.isnan(brain.data))
    assert np.sqrt(np.nanmean((cleaned - brain.data) ** 2)) < 0.05 * 5


def test_a_late_pulse_is_removed_from_slow_fnirs():
    def pulse(sfreq, delay):
        times = np.arange(120 * sfreq) / sfreq - delay
        return np.sin(2 * np.pi * 1.1 * times + 2 * np.sin(0.3 * times))

    wanted = np.sin(2 * np.pi * 0.05 * np.arange(1200) / 10)
    cleaned = clean(Signal(wanted + pulse(10, 0.2), 10, ["a"]), {"bvp": Signal(pulse(64, 0), 64, ["PPG"])})
    assert np.std(cleaned.signal.data[0] - wanted) < 0.1


def test_drifts_spikes_and_unlocked_modes_are_dropped_on_request():
    wave = np.sin(2 * np.pi * 10 * TIMES)
    drifting = clean(Signal(wave + TIMES / 4 + np.sin(TIMES / 2), 128, "a"), {}, drifts_hz=0.5).signal.data[0]
    assert np.std(drifting - wave) < 0.1
    spiky = wave + 30 * (np.arange(len(wave)) == 999)
    assert np.abs(clean(Signal(spiky, 128, "a"), {}, spikes=True).signal.data).max() < 10
    stimuli = np.stack([PEAKS, PEAKS + 1.5], axis=1)
    evoked = np.sin(2 * np.pi * 25 * TIMES) * (0.3 + ((stimuli[:, :1] < TIMES) & (stimuli[:, 1:] > TIMES)).any(axis=0))
    kept = clean(Signal(evoked + 2 * np.sin(TIMES / 8), 128, "a"), {}, stimuli=stimuli).signal
    assert np.corrcoef(kept.data[0], evoked)[0, 1] > 0.9
    assert clean(Signal(wave, 128, "a"), {}, stimuli=stimuli).signal.data.std() < 0.1


def test_cleaning_is_a_preprocessing_step_that_needs_a_reference(blinking):
    trial = Trial({"eeg": blinking[1], "eog": Signal(blinks(), 128, ["EOG"])})
    raw, cleaned = (prepare(trial, f"preprocess.clean={how}", modalities=["eeg"]).trial for how in ("null", "default"))
    assert cleaned.signals["eeg"].data.max() < 0.3 * raw.signals["eeg"].data.max()
    with pytest.raises(PhysiofuseError, match=r"no reference channel.*\+data\.channels"):
        prepare(Trial({"eeg": blinking[1]}), "preprocess.clean=default")


def test_the_command_keeps_channels_and_annotations_and_never_its_input(cli, tmp_path, blinking):
    path = write_edf(tmp_path / "a.bdf", {**named(blinking[1]), "X1": blinks(), "GSR": (TIMES, 128, "uS")})
    raw = mne.io.read_raw(path, preload=True, verbose="error").set_annotations(mne.Annotations([5], [2], ["go"]))
    raw.save("a_raw.fif", verbose="error")
    status, _, err = cli("clean", "a_raw.fif", "--out", "b.fif")
    assert (status, "no reference channel" in err, "--channel NAME=eog" in err) == (1, True, True)
    (tmp_path / "link.fif").symlink_to("a_raw.fif")
    assert "never overwritten" in cli("clean", "a_raw.fif", "--out", "link.fif", "--overwrite")[2]

    status, out, _ = cli("clean", "a_raw.fif", "--out", "b.fif", "--channel", "X1=eog")
    cleaned = mne.io.read_raw("b.fif", verbose="error")
    assert (status, cleaned.ch_names, list(cleaned.annotations.description)) == (0, raw.ch_names, ["go"])
    assert np.ptp(cleaned.get_data("Fp1")) < 0.4 * np.ptp(raw.get_data("Fp1"))
    assert cleaned.get_data(["X1", "GSR"]) == pytest.approx(raw.get_data(["X1", "GSR"]), rel=1e-6)
    assert all(site in out for site in SITES)
    assert (tmp_path / "b.png").exists()
    assert "--overwrite" in cli("clean", "a_raw.fif", "--out", "b.fif", "--channel", "X1=eog")[2]


@pytest.mark.parametrize("name", ["a.bdf", "a.csv"])
def test_channels_that_are_not_cleaned_read_back_in_the_same_units(cli, tmp_path, blinking, name):
    wave = 2 + np.sin(TIMES)
    others = {"Temp": (95 + wave, "degF"), "GSR": (wave, "uS"), "Resp": (wave, "mV"), "Pleth": (wave, "")}
    channels = {**named(blinking[1]), "X1": (blinks(), 128, ""), **{n: (x, 128, u) for n, (x, u) in others.items()}}
    if name == "a.bdf":
        write_edf(tmp_path / name, channels)
    else:
        header = ",".join(f"{title} ({unit})" if unit else title for title, (_, _, unit) in channels.items())
        np.savetxt(name, np.transpose([each[0] for each in channels.values()]), delimiter=",", header=header)
    assert cli("clean", name, "--out", "b.fif", "--sfreq", 128, "--channel", "X1=eog")[0] == 0
    before, after = (read_recording(path, sfreq=128).signals for path in (name, "b.fif"))
    for modality in ("temp", "eda", "resp", "bvp"):
        assert after[modality].unit == before[modality].unit
        assert after[modality].data == pytest.approx(before[modality].data, rel=1e-5)
    assert after["eeg"].data[-1].std() == pytest.approx(before["eeg"].data[-1].std(), rel=0.3)


@pytest.mark.parametrize("method", ["default", "paper"])
def test_real_fnirs_is_cleaned_against_an_added_pulse(cli, real_data, method):
    raw = mne.io.read_raw(real_data / "fnirs/neuro_run01.snirf", preload=True, verbose="error")
    pulse = np.sin(2 * np.pi * 1.6 * raw.times + 3 * np.sin(0.2 * raw.times)) * (1 + 0.5 * np.sin(0.13 * raw.times))
    original = raw.get_data()
    raw[:, :] = original * np.exp(0.1 * pulse)
    extra = mne.io.RawArray(pulse[None], mne.create_info(["Pulse"], raw.info["sfreq"], "misc"), verbose="error")
    raw.add_channels([extra], force_update_info=True).save("a_raw.fif", verbose="error")
    assert cli("clean", "a_raw.fif", "--out", "b.fif", "--method", method)[0] == 0
    cleaned = mne.io.read_raw("b.fif", verbose="error")
    assert (cleaned.ch_names, len(cleaned.annotations)) == (raw.ch_names, 6)
    assert np.median(np.abs(np.log(cleaned.get_data()[:-1] / original) @ pulse) / (pulse @ pulse)) < 0.03


def test_real_eye_movements_meet_the_stated_limits(real_data):
    subjects = [benchmark.sources(real_data, subject) for subject in (0, 5, 11, 17)]
    default, paper = benchmark.CLEANERS["default"], benchmark.CLEANERS["the paper's variant"]
    for cleaner, decibels, limit in [(default, 0, 0.2), (default, -5, 0.2), (default, np.inf, 0.06), (paper, 0, 0.8)]:
        assert np.mean([benchmark.error(cleaner, *pair, decibels) for pair in subjects]) <= limit
    removed, alpha = np.transpose([benchmark.weak_reference(default, *pair) for pair in subjects])
    assert (removed.min() >= 0.7, np.abs(alpha).max() <= 0.05) == (True, True)

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import physiofuse
from physiofuse import Trial, read_recording
from physiofuse.signals import heart
from tests.bodies import beat_times, wave
from tests.support import QUICK, ROOT, named, noise, write_edf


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
    found = heart.beats_of(data[None], sfreq, kind).rate(np.arange(240) / 4)
    assert np.abs(found - bpm[:: sfreq // 4])[8:-8].mean() < 1.5


@pytest.mark.parametrize("name", ["Subject00_1", "Subject07_2", "Subject13_2"])
def test_heart_rate_of_real_ecg_agrees_with_mne(real_data, name):
    ecg = read_recording(real_data / "eegmat" / f"{name}.edf").signals["ecg"].crop(0, 60)
    raw = mne.io.RawArray(ecg.data, mne.create_info(["ECG"], 500, "ecg"), verbose="error")
    beats = mne.preprocessing.find_ecg_events(raw, verbose="error")[0][:, 0] / 500
    assert np.median(heart.beats_of(ecg.data, 500, "ecg").rate(np.arange(60))) == pytest.approx(
        60 / np.median(np.diff(beats)), abs=2
    )


def junk(what, sfreq, seconds=60):
    times, white = np.arange(seconds * sfreq) / sfreq, np.random.default_rng(0).normal(size=seconds * sfreq)
    hum = {f"{hz} Hz": np.sin(2 * np.pi * hz * times + 0.3) + 0.02 * white for hz in (50, 60)}
    return {"white": white, "brown": white.cumsum(), **hum}[what]


@pytest.mark.parametrize("what", ["white", "brown", "50 Hz", "60 Hz"])
@pytest.mark.parametrize(("kind", "sfreq"), [("ecg", 128), ("ecg", 500), ("bvp", 64), ("bvp", 256)])
def test_noise_and_hum_give_no_rate(kind, sfreq, what):
    beats = heart.beats_of(junk(what, sfreq)[None], sfreq, kind)
    assert (beats.poor.tolist(), np.isnan(beats.rate(np.arange(60))).all()) == ([[0, 60]], True)


@pytest.mark.parametrize("size", [0, 1, 300], ids=["flat", "quiet", "loud"])
@pytest.mark.parametrize("kind", ["ecg", "bvp"])
def test_a_lead_that_comes_off_has_no_rate_from_then_on(kind, size):
    data = wave(kind, beat_times(60, 60), 60, 128).data
    data[0, 20 * 128 :] = size * junk("white", 128, 40)
    beats = heart.beats_of(data, 128, kind)
    assert beats.poor.ravel().tolist() == pytest.approx([20, 60], abs=2.5)
    assert beats.rate(np.arange(20)).mean() == pytest.approx(60, abs=2)


@pytest.mark.parametrize("width", [0.02, 0.03])
@pytest.mark.parametrize("bpm", [50, 75, 100])
def test_a_narrow_t_wave_twice_as_tall_as_r_does_not_double_the_rate(bpm, width):
    ecg = wave("ecg", beat_times(60, bpm, jitter=0.02), 60, 250, t_wave=(2, width))
    assert np.median(heart.beats_of(ecg.data, 250, "ecg").rate(np.arange(60))) == pytest.approx(bpm, abs=2)


def test_beats_are_found_between_the_spikes_of_movement_and_in_the_better_channel():
    pulse = wave("bvp", beat_times(60, 80), 60, 64).data[0]
    pulse -= 900 * np.convolve(np.arange(len(pulse)) % 230 == 0, np.hanning(16), "same")
    beats = heart.beats_of(np.stack([junk("60 Hz", 64), pulse]), 64, "bvp")
    assert (beats.row, len(beats.poor)) == (1, 0)
    assert np.mean(60 / beats.intervals[beats.good]) == pytest.approx(80, abs=3)


@given(st.sampled_from(["ecg", "bvp"]), st.integers(1, 700), st.sampled_from([0, 1e-9, 1, 1e9]), st.integers(0, 9))
def test_any_finite_signal_gives_beats_in_order_and_periods_within_it(kind, length, size, seed):
    beats = heart.beats_of(size * np.random.default_rng(seed).normal(size=(1, length)), 64, kind)
    assert (np.diff(beats.times) > 0).all()
    assert ((beats.poor >= 0) & (beats.poor <= length / 64)).all()


def test_a_loose_lead_is_noted_by_inspect_train_and_a_stored_model_and_is_still_scored(cli, tmp_path):
    sites, rows = physiofuse.load("eegmat-aligned-fusion").extractor.layout["eeg"].channels, ["path,subject,label"]
    for number in range(4):
        ecg = wave("ecg", beat_times(20, seed=number), 20, 128, number) if number else noise(9, ["ECG"], 20)
        channels = named(noise(number, sites, 20), ecg)
        write_edf(tmp_path / f"{number}.edf", {name.replace("ECG", "EKG2"): row for name, row in channels.items()})
        rows.append(f"{number}.edf,s{number // 2},{'ab'[number % 2]}")
    (tmp_path / "trials.csv").write_text("\n".join(rows))
    note, data = "ecg EKG2: no heart rate for 20 s of 20 s", ("data=manifest", "data.root=trials.csv", *QUICK)
    assert (note in cli("inspect", "0.edf")[1], "No problems" in cli("inspect", "1.edf")[1]) == (True, True)
    for model in (
        "eegmat-aligned-fusion",
        "eegmat-hetemotionnet",
        ROOT / "tests/fixtures/version_1/models/aligned_fusion_ctw",
    ):
        status, out, err = cli("predict", model, "0.edf")
        assert (status, note in err, len(out.splitlines()) > 2) == (0, True, True)
    for experiment, modality in (("aligned_fusion", "ecg"), ("baseline/logreg", "hr"), ("recurrence_network", "ecg")):
        metrics = physiofuse.train(f"experiment={experiment}", *data, "refit=false").metrics
        assert (metrics["data"]["masked"][modality], metrics["trial"]["n"]) == (0.25, 4)
        assert any(note in text for text in metrics["data"]["notes"])


def test_a_stored_model_takes_nothing_from_a_lead_of_noise():
    model = physiofuse.load("eegmat-aligned-fusion")
    eeg = noise(0, model.extractor.layout["eeg"].channels, 20)
    first, second = (model.predict(Trial({"eeg": eeg, "ecg": noise(seed, ["ECG"], 20)})) for seed in (1, 2))
    assert first.equals(second)

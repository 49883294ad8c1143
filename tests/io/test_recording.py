import mne
import numpy as np
import pytest

from physiofuse import PhysiofuseError, Trial, read_recording
from physiofuse.signals.channels import Channel, recognise
from tests.replicas import write_bdf
from tests.support import named, noise, prepare, write_edf


@pytest.mark.parametrize(
    ("name", "modality", "standard"),
    [
        ("EEG Fp1-REF", "eeg", "Fp1"),
        ("FP1", "eeg", "Fp1"),
        ("T3", "eeg", "T7"),
        ("Fc5.", "eeg", "FC5"),
        ("EEG.AF3", "eeg", "AF3"),
        ("C3-A2", "eeg", "C3"),
        ("EEG T6-LE", "eeg", "P8"),
        ("FP1-F7", "eeg", "Fp1-F7"),
        ("GSR1", "eda", "GSR1"),
        ("Skin Conductance", "eda", "Skin Conductance"),
        ("hEOG", "eog", "hEOG"),
        ("EEG EKG1-REF", "ecg", "EEG EKG1-REF"),
        ("ECG ECG", "ecg", "ECG"),
        ("emg_zygo", "emg", "emg_zygo"),
        ("Plet", "bvp", "Plet"),
        ("heart_rate", "hr", "heart_rate"),
        *((name, None, name) for name in ["EXG1", "Photosensor", "ch1", "Response", "Status", "EEG A2-A1", "Temporal"]),
    ],
)
def test_names_as_labs_write_them(name, modality, standard):
    (verdict,) = recognise([Channel(name, np.zeros(1), 1)])
    assert (verdict.modality, verdict.name) == (modality, standard)


def test_an_unknown_channel_is_reported_and_can_be_named(tmp_path):
    path = write_edf(tmp_path / "a.edf", named(noise(0, ["Cz", "EXG1", "EXG2", "X7"])))
    trial = read_recording(path)
    assert {name: signal.channels for name, signal in trial.signals.items()} == {"eeg": ("Cz",)}
    assert "EXG1, EXG2, X7: not recognised" in trial.notes[0]
    trial = read_recording(path, channels={"exg*": "eog", "X7": "Oz", "Cz": "ignore"})
    assert {name: signal.channels for name, signal in trial.signals.items()} == {
        "eeg": ("Oz",),
        "eog": ("EXG1", "EXG2"),
    }
    assert read_recording(path, modality="gsr").signals["eda"].channels == ("EXG1", "EXG2", "X7")


@pytest.mark.parametrize(("unit", "factor"), [("V", 1e-6), ("mV", 1e-3), ("uV", 1)])
@pytest.mark.parametrize("route", ["bdf", "csv", "mne", "fif"])
def test_the_declared_unit_does_not_change_the_signal(tmp_path, unit, factor, route):
    values = noise(0, ["Cz"], scale=3000).data[0]
    path = write_edf(tmp_path / "a.bdf", {"Cz": values * factor}, unit=unit)
    if route == "csv":
        np.savetxt(path := tmp_path / "a.csv", values * factor, header=f"Cz ({unit})", comments="")
    elif route == "fif":
        mne.io.read_raw(path, verbose="error").save(path := tmp_path / "a_raw.fif", verbose="error")
    trial = (
        Trial.from_mne(mne.io.read_raw(path, verbose="error")) if route == "mne" else read_recording(path, sfreq=128)
    )
    assert trial.signals["eeg"].unit == "uV"
    assert trial.signals["eeg"].data[0] == pytest.approx(values, abs=0.01)


@pytest.mark.parametrize(("unit", "value"), [("uS", 5), ("nS", 5000), ("Ohm", 2e5), ("kOhm", 200)])
def test_skin_response_becomes_microsiemens_by_either_route(tmp_path, unit, value):
    path = write_edf(tmp_path / "a.bdf", {"GSR1": np.linspace(value, 1.0001 * value, 128)}, unit=unit)
    for trial in (read_recording(path), Trial.from_mne(mne.io.read_raw(path, verbose="error"))):
        assert trial.signals["eda"].data == pytest.approx(5, abs=0.01)


def test_a_huge_gsr_channel_does_not_reach_the_average_reference(tmp_path):
    eeg = named(noise(0))
    paths = [
        write_edf(tmp_path / "a.bdf", eeg),
        write_edf(tmp_path / "b.bdf", eeg | named(noise(1, ["GSR1"], scale=1e6))),
    ]
    plain, with_gsr = (prepare(Trial.from_mne(mne.io.read_raw(p, verbose="error"))).trial.signals["eeg"] for p in paths)
    assert np.array_equal(plain.data, with_gsr.data)


def test_each_edf_channel_keeps_its_own_rate(tmp_path):
    path = write_edf(tmp_path / "a.edf", named(noise(0, ["Cz"], sfreq=256), noise(1, ["EDA"], sfreq=4, unit="uS")))
    assert {name: signal.sfreq for name, signal in read_recording(path).signals.items()} == {"eeg": 256, "eda": 4}


@pytest.mark.parametrize(("records", "message"), [(5, "cut short.*declares 5"), (99_999_999, "limit for one file")])
def test_a_header_that_declares_too_much_is_refused(tmp_path, records, message):
    write_bdf(tmp_path / "a.bdf", [("Cz", "uV", np.zeros(512), 1)], 256, records)
    with pytest.raises(PhysiofuseError, match=rf"a\.bdf.*{message}"):
        read_recording(tmp_path / "a.bdf")


@pytest.mark.parametrize("suffix", ["edf", "vhdr", "set", "fif", "snirf", "csv", "xlsx", "xyz"])
@pytest.mark.parametrize("content", [b"", b"not a recording\n" * 40, bytes(range(256)) * 4])
def test_a_file_that_is_no_recording_is_named(tmp_path, suffix, content):
    (path := tmp_path / f"junk.{suffix}").write_bytes(content)
    with pytest.raises(PhysiofuseError, match=rf"junk\.{suffix}"):
        read_recording(path, sfreq=100)


def test_eeglab_files_are_read(tmp_path):
    from scipy.io import savemat

    data = noise(0, "abc").data
    locations = np.array([("Fp1",), ("T3",), ("VEOG",)], dtype=[("labels", object)])
    header = {"nbchan": 3.0, "pnts": 1280.0, "trials": 1.0, "srate": 128.0, "xmin": 0.0, "xmax": 10.0, "event": []}
    savemat(tmp_path / "a.set", {"EEG": {**header, "data": data, "chanlocs": locations}}, appendmat=False)
    trial = read_recording(tmp_path / "a.set")
    assert trial.signals["eeg"].channels == ("Fp1", "T7")
    assert trial.signals["eog"].data == pytest.approx(data[2:], abs=1e-3)


REAL = {
    "formats/edfio/short_psg.edf": {"eeg": 2, "eog": 1, "emg": 1, "resp": 1, "temp": 1},
    "formats/mne-bids/sub-01_ses-eeg_task-rest_eeg.vhdr": {"eeg": 64, "eog": 2, "ecg": 1, "eda": 1, "temp": 1},
    "formats/mne-python/test.bdf": {"eeg": 64, "eog": 3},
    "formats/mne-python/test.edf": {"eeg": 136},
    "formats/mne-python/test.vhdr": {"eeg": 26},
    "formats/mne-python/test_bdf_stim_channel.bdf": {"eeg": 3},
    "formats/mne-python/test_bin_raw.fif": {"eeg": 32},
    "formats/neurokit/bio_eventrelated_100hz.csv": {"ecg": 1, "eda": 1, "resp": 1},
    "formats/openbci/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt": {"eeg": 8, "acc": 3},
    "fnirs/neuro_run01.snirf": {"fnirs": 18},
}


@pytest.mark.parametrize("name", REAL)
def test_real_files_have_the_right_modalities(real_data, name):
    trial = read_recording(real_data / name, sfreq=100 if name.endswith("csv") else None)
    assert {modality: len(signal.channels) for modality, signal in trial.signals.items()} == REAL[name]
    if name.endswith(("df", "vhdr")):
        expected = mne.io.read_raw(real_data / name, verbose="error").get_data()[0] * 1e6
        assert trial.signals["eeg"].data[0] == pytest.approx(expected, rel=1e-5, abs=1e-3)


@pytest.mark.parametrize("name", [None, "a_raw.fif", "a.edf", "a.bdf"])
def test_periods_annotated_as_bad_are_noted(tmp_path, name):
    raw = mne.io.RawArray(noise(0, "a").data * 1e-6, mne.create_info(["Cz"], 128, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([1, 4.5, 5, 7], [2.5, 0.5, 2, 0], ["BAD_motion", "bad", "not bad", "BAD"]))
    if name:
        (raw.save if name.endswith("fif") else raw.export)(tmp_path / name, verbose="error")
    trial = read_recording(tmp_path / name) if name else Trial.from_mne(raw)
    assert trial.notes == ("3 s are annotated as bad",)

import bioread
import numpy as np
import pytest
import pyxdf

from physiofuse import read_recording

# By modality: channels, samples, rate and unit. Then the number of events.
TRUTH = {
    "shimmer/read_test_data.csv": ({"eda": (1, 90, 51.2, "uS")}, 0),
    "opensignals/SampleECG.txt": ({"ecg": (1, 22350, 1000, "counts")}, 0),
    "mind-monitor/read_test_data.csv": ({"eeg": (4, 418, 256, "uV")}, 1),
    "emotibit": ({"eda": (1, 1098, 15, "uS"), "bvp": (3, 1829, 25, "counts"), "temp": (1, 549, 7.5, "degC")}, 148),
    "labchart/labchart_file.example.txt": ({"emg": (1, 36000, 100, "uV")}, None),
    "biopac/physio-5.0.1-c.acq": (
        {"ecg": (1, 61893, 1000, "uV"), "eda": (1, 123787, 2000, "uS"), "resp": (1, 241, 3.90625, "uV")},
        3,
    ),
    "xdf/clock_resets.xdf": ({"eeg": (8, 27815, 100, "a.u.")}, 175),
    "xdf/minimal.xdf": ({"eeg": (3, 9, 10, "a.u.")}, 9),
    "wfdb": ({"ecg": (2, 82500, 250, "uV"), "bvp": (1, 82500, 250, "a.u.")}, 0),
    "bids-physio/sub-01/func/sub-01_task-rest_run-01_physio.tsv.gz": (
        {"bvp": (1, 30600, 50, "a.u."), "resp": (1, 30600, 50, "a.u.")},
        0,
    ),
    "biosppy/ecg.txt": ({"ecg": (1, 15000, 1000, "counts")}, 0),
    "polar/Polar_Sense_HR.txt": ({"hr": (1, 548, 1, "bpm")}, 0),
    "polar/Polar_Sense_PPG.txt": ({"bvp": (3, 28143, 54.75, "counts")}, 0),
    "replicas/biopac_text_sec.txt": ({"ecg": (1, 10000, 1000, "uV"), "eda": (1, 10000, 1000, "uS")}, 0),
    "replicas/emotivpro.csv": ({"eeg": (14, 1280, 128, "uV")}, 0),
}


@pytest.mark.parametrize("name", TRUTH)
def test_each_is_read_with_no_option(real_data, name):
    trial, (signals, events) = read_recording(real_data / "devices" / name), TRUTH[name]
    found = {m: (*s.data.shape, pytest.approx(s.sfreq, rel=1e-4), s.unit) for m, s in trial.usual_signals().items()}
    assert found == signals
    assert all(np.isfinite(signal.data).all() for signal in trial.signals.values())
    assert events is None or len(trial.events) == events


def test_samples_equal_those_of_each_formats_library(real_data):
    acq, xdf = real_data / "devices/biopac/physio-5.0.1-c.acq", real_data / "devices/xdf/clock_resets.xdf"
    eda = read_recording(acq).signals["eda"].data[0]
    assert np.array_equal(eda, bioread.read_file(str(acq)).channels[3].data.astype(np.float32))
    assert np.array_equal(read_recording(xdf).signals["eeg"].data.T, pyxdf.load_xdf(xdf)[0][1]["time_series"])
    assert read_recording(real_data / "devices/shimmer").signals["eda"].data[0, 0] == pytest.approx(2.493, abs=1e-3)

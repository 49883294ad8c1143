import re

import numpy as np
import pytest

from physiofuse import PhysiofuseError, read_recording
from physiofuse.io.output import csv_text, read_csv

VALUES = np.array([[1.5, -20.25, 3.0, 1200.5, 7.75, 0.125], [4.5, 4.25, 4.0, 3.5, 3.25, 3.0]])
CLEAN = "time,ECG (µV),GSR (µS)\n" + "".join(f"{n / 50},{a},{b}\n" for n, (a, b) in enumerate(VALUES.T))
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": EUROPEAN.encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "excel's sep line": ("sep=;\n" + EUROPEAN).encode(),
    "grouped thousands": EUROPEAN.replace("1200,5", "1.200,5").encode(),
    "quoted decimal commas": ('"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1]).encode(),
    "title and comments": ("Study 7, visit 2\n# by hand\n\n" + CLEAN.replace("\n0.04", "\n# pause\n0.04")).encode(),
    "metadata rows": ("Subject;12\nAge;31\n" + EUROPEAN).encode(),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n").encode(),
    "case and spaces": CLEAN.replace("time,ECG", " TIME , ecg").replace(",", " , ").encode(),
    "trailing delimiters": CLEAN.replace("\n", ",\n").encode(),
    "row of units": CLEAN.replace(" (µV)", "").replace(" (µS)", "\ns,uV,uS").encode(),
    "commented header": ("# " + CLEAN).encode(),
    "spaces": CLEAN.replace(" (", "_").replace(")", "").replace(",", "  ").encode(),
    "capital mu": CLEAN.upper().encode(),
    "typeset minus": CLEAN.replace("-", "\u2212").encode(),
}


def read(tmp_path, content, **options):
    (tmp_path / "a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_recording(tmp_path / "a.csv", **options)


@pytest.mark.parametrize("how", SAVED)
def test_however_a_recording_was_saved_it_reads_the_same(tmp_path, how):
    signals = read(tmp_path, SAVED[how]).signals
    assert [(name, s.sfreq, s.unit) for name, s in signals.items()] == [("ecg", 50, "uV"), ("eda", 50, "uS")]
    assert np.concatenate([signal.data for signal in signals.values()]).tolist() == VALUES.tolist()


def test_one_column_with_decimal_commas_is_not_two_columns(tmp_path):
    assert read(tmp_path, "EMG\n1,5\n-2,25\n3\n4,5\n", sfreq=10).signals["emg"].data.tolist() == [[1.5, -2.25, 3, 4.5]]


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("time", lambda t: f"{t:.2f}"),
        ("Time (ms)", lambda t: f"{t * 1000:.0f}"),
        ("time_s", lambda t: f"{t + 500:.3f}"),
        ("timestamp", lambda t: f"{1.7e12 + t * 1000:.0f}"),
        ("Timestamp", lambda t: f"2024-03-01T10:00:{t:06.3f}"),
        ("time", lambda t: f"00:{t:07.4f}"),
    ],
)
def test_the_rate_comes_from_rounded_times(tmp_path, header, stamp):
    emg = read(tmp_path, f"{header},EMG\n" + "".join(f"{stamp(n / 128)},{n}\n" for n in range(600))).signals["emg"]
    assert (emg.sfreq, emg.data.tolist()) == (128, [list(range(600))])


def test_dropped_rows_and_empty_cells_are_missing_samples_and_shift_nothing(tmp_path):
    rows = [f"{n / 100},{n if n != 7 else ''}\n" for n in range(200) if not 50 <= n < 60]
    timed = read(tmp_path, "time,EMG\n" + "".join(rows)).signals["emg"].data[0]
    assert (np.flatnonzero(np.isnan(timed)).tolist(), timed[199]) == ([7, *range(50, 60)], 199)
    untimed = read(tmp_path, "EMG1,EMG2\n1,1\n2,2\n" + ",\n" * 5 + "3,3\n,\n", sfreq=1).signals["emg"].data[0]
    assert np.isnan(untimed).tolist() == [False] * 2 + [True] * 5 + [False]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("EMG\n1\n2\n", "no time column.*Give sfreq"),
        ("time,EMG\n0,about 1\n0.1,2\n0.2,3\n", "line 2: EMG is 'about 1'"),
        ("EMG,time\n1,0\n#DIV/0!,0.1\n2,0.2\n3,0.3\n", "line 3: EMG is '#DIV/0!'"),
        ("time,ECG (µV),EMG (µV)\n0,1,2\n".encode() + b"0.1,1,2\n# \xe9\n", "line 4: a byte is not UTF-8"),
        ("time\tEMG\n0\t(1.5)\n0.1\t2\n0.2\t3\n", r"line 2: EMG is '\(1.5\)'"),
        ("time,EMG\n0,1\n4,2\n8,3\n", "may be in s or ms"),
        ("time,EMG\n0,1\n0.5,2\n1,3\n", "may be in s or ms"),
        ("# fs = 200\ntime,EMG\n0,1\n0.01,2\n0.02,3\n", "states 200 Hz, and its time column says 100 Hz"),
        ("Sampling rate: 1.000 Hz\nEMG;EDA\n1,5;2\n2,5;3\n", "unclear rate '1.000'"),
        ("time,EMG\n0,1\n0.1,2\n0.2,3\n0.3,oops\n0.4,5\n", "line 5: EMG is 'oops'"),
        ("time,EMG\n0,0,1,5\n0,1,2,5\n", "4 cells stand under 2 headers"),
        ("time,EMG\n5,1\n5.1,2\n5.2,3\n0,4\n0.1,5\n5.3,1\n", "line 5: time does not advance"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_line(tmp_path, content, message):
    with pytest.raises(PhysiofuseError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("preamble", "rate"),
    [
        ("# Low pass freq: 200 Hz\n# Notch freq: 50\n# Sample Rate = 500 Hz", 500),
        ("Sampling rate: 1 000 Hz", 1000),
        ("# fs = 2.5e+02", 250),
        ("Sampling frequency (Hz),256.000", 256),
        ("% sample rate: 7,8125 Hz", 7.8125),
        ("# srate: 2 kHz", 2000),
    ],
)
def test_a_stated_rate_is_read_as_it_was_meant(tmp_path, preamble, rate):
    assert read(tmp_path, f"{preamble}\nEMG,EDA\n" + "1.5,2\n" * 30).signals["emg"].sfreq == rate


@pytest.mark.parametrize("preamble", ["", "# Sample Rate = 250 Hz\n"])
@pytest.mark.parametrize("loss", ["a block", "scattered"])
def test_lost_rows_keep_the_rate_and_the_times(tmp_path, preamble, loss):
    kept = np.r_[:1000, 2000:5000] if loss == "a block" else np.flatnonzero(np.random.default_rng(0).random(5000) > 0.1)
    emg = read(tmp_path, f"{preamble}time,EMG\n" + "".join(f"{n / 250},{n}\n" for n in kept)).signals["emg"]
    assert (emg.sfreq, np.flatnonzero(np.isfinite(emg.data[0])).tolist()) == (250, kept.tolist())


def test_rounded_times_and_late_buffers_are_no_lost_rows(tmp_path):
    times = np.arange(4000) / 80
    late = np.where((times > 20) & (times < 21), 21, times)
    for stamps in (times.round(2), late):
        emg = read(tmp_path, "time,EMG\n" + "".join(f"{t},1\n" for t in stamps)).signals["emg"]
        assert (emg.sfreq, emg.data.shape) == (80, (1, 4000))


def test_a_known_rate_settles_the_unit_of_the_times(tmp_path):
    trial = read(tmp_path, "time,EMG\n" + "".join(f"{n / 2},1\n" for n in range(99) if n != 50), sfreq=2000)
    assert np.flatnonzero(np.isnan(trial.signals["emg"].data)).tolist() == [50]


def test_a_row_of_nan_is_a_sample_wherever_it_stands(tmp_path):
    emg = read(tmp_path, "EMG1,EMG2\n1,1\nNaN,NaN\n2,2\n3,3\nnan,nan\n", sfreq=10).signals["emg"].data[0]
    assert np.isnan(emg).tolist() == [False, True, False, False, True]


@pytest.mark.parametrize("missing", ["NA", "n/a", "#N/A", "null", "None", "?"])
@pytest.mark.parametrize("rows", [1, 2, 600])
@pytest.mark.parametrize("header", ["EMG\n", "EMG1,EMG2\n", "EMG1;EMG2\nuV;uV\n"])
def test_a_recording_may_start_with_missing_samples(tmp_path, header, rows, missing):
    row = re.sub(r"\w+", "{0}", header.splitlines(keepends=True)[0])
    emg = read(tmp_path, header + row.format(missing) * rows + row.format(7) * 20, sfreq=10).signals["emg"]
    np.testing.assert_array_equal(emg.data[-1], [np.nan] * rows + [7] * 20)


@pytest.mark.parametrize(("rows", "lost"), [(1, 0), (2, 2)])
def test_one_row_of_dashes_belongs_to_the_header_and_more_are_missing_samples(tmp_path, rows, lost):
    emg = read(tmp_path, "EMG1,EMG2\n" + "-,-\n" * rows + "1,2\n" * 20, sfreq=10).signals["emg"]
    np.testing.assert_array_equal(emg.data[1], [np.nan] * lost + [2] * 20)


def test_a_table_of_mostly_text_may_start_with_missing_samples(tmp_path):
    emg = read(tmp_path, "who,task,EMG\n" + "NA,NA,NA\n" * 2 + "al,tap,3\n" * 20, sfreq=10).signals["emg"]
    np.testing.assert_array_equal(emg.data[0], [np.nan] * 2 + [3] * 20)


def test_a_column_that_fills_every_few_rows_has_a_rate_of_its_own(tmp_path, cli):
    rows = "".join(f"{n / 100},{np.sin(n)},{np.cos(n / 9)},{'' if n % 25 else n}\n" for n in range(500))
    eda = read(tmp_path, "time,Cz,EOG,EDA\n" + rows).signals["eda"]
    assert (eda.sfreq, eda.data.tolist()) == (4, [list(range(0, 500, 25))])
    assert cli("clean", "a.csv", "--out", "a.fif")[0] == 0
    assert read_recording("a.fif").signals["eda"].data[:, ::25] == pytest.approx(eda.data)


@pytest.mark.parametrize("first", ["#DIV/0!", "(1.5)"])
def test_a_damaged_first_sample_of_a_lone_column_is_not_its_name(tmp_path, first):
    with pytest.raises(PhysiofuseError, match="line 2: EMG is"):
        read(tmp_path, f"EMG\n{first}\n" + "1.5\n" * 20, sfreq=10)


def test_blank_lines_in_a_lone_column_are_missing_samples(tmp_path):
    emg = read(tmp_path, "EMG\n1\n2\n" + "\n" * 4 + "3\n\n", sfreq=10).signals["emg"].data[0]
    assert np.isnan(emg).tolist() == [False] * 2 + [True] * 4 + [False]


def test_columns_of_text_and_of_derived_measures_are_left_out(tmp_path):
    header = "who,task,hand,site,note,ECG,ECG_Rate,ECG_R_Peaks,resp_key\n"
    trial = read(tmp_path, header + "".join(f"al,tap,left,lab,ok,{n},60,0,1\n" for n in range(30)), sfreq=100)
    assert {name: signal.channels for name, signal in trial.signals.items()} == {"ecg": ("ECG",)}
    assert trial.signals["ecg"].data.tolist() == [list(range(30))]
    assert "ECG_Rate, ECG_R_Peaks, resp_key" in " ".join(trial.notes)


def test_a_modality_that_contradicts_the_names_is_noted(tmp_path):
    trial = read(tmp_path, "Fp1,Fp2\n1,2\n3,4\n", sfreq=100, modality="emg")
    assert trial.notes == ("Fp1, Fp2: named like eeg, but taken as emg on request",)


def test_text_in_results_is_no_formula_and_reads_back_whole(tmp_path):
    import pandas as pd

    table = pd.DataFrame({"subject": ["01", "NA", "-1", "'=x"], "label": ["=1+1", "@x", "None", "-low"]})
    (tmp_path / "a.csv").write_text(csv_text(table))
    assert csv_text(table).splitlines()[1:] == ["01,'=1+1", "NA,'@x", "-1,None", "''=x,'-low"]
    assert read_csv(tmp_path / "a.csv").to_numpy().tolist() == table.to_numpy().tolist()

"""Replicas of layouts of which we hold no real file. Each holds simulated signals."""

import json
import shutil
import struct
from pathlib import Path

import numpy as np
import pytest

from physiofuse import PhysiofuseError, read_recording
from tests.devices import START, emotibit_parsed, rows, wave

COUNT = 2400
ROWS, EXG = np.arange(COUNT), wave(0, 15, 8, count=COUNT)
MARKER = np.where(ROWS == 1000, 2, 0)


def read(text, name="a.csv", **options):
    Path(name).write_text(text)
    return read_recording(name, **options)


def check(trial, modality, sfreq, samples, onsets=()):
    assert trial.signals[modality].sfreq == pytest.approx(sfreq, rel=1e-4)
    assert trial.signals[modality].data == pytest.approx(samples, abs=0.02)
    assert [event.onset for event in trial.events] == pytest.approx(list(onsets), abs=0.005)


def test_brainflows_columns_are_told_apart_and_its_bursts_lose_nothing():
    stamps = (START + ROWS // 120 * 0.48 + ROWS % 120 * 2e-5).round(6)
    text = rows(ROWS % 256, *EXG, *wave(0.5, 0.1, 3, count=COUNT), 192, *[ROWS % 7] * 9, stamps, MARKER, delimiter="\t")
    for options in ({}, {"sfreq": 250, "modality": "eeg"}):
        check(read(text, "BrainFlow-RAW_0.csv", **options), "eeg", 250, EXG, [4])
    with pytest.raises(PhysiofuseError, match="a board with 11 columns"):
        read(rows(ROWS % 256, *EXG, stamps, MARKER, delimiter="\t"), "BrainFlow-RAW_0.csv")
    with pytest.raises(PhysiofuseError, match="do not end in a Unix time and a marker"):
        read(rows(ROWS % 256, *EXG, stamps, delimiter="\t"), "BrainFlow-RAW_0.csv", sfreq=250)


def test_neuroelectrics_nanovolts_become_microvolts_under_their_electrodes():
    sites = ("P7", "P4", "Cz", "Pz", "P3", "P8", "O1", "O2")
    text = rows(
        *(1000 * EXG).round().astype(int), 0, ROWS % 9, 9807, MARKER, int(START) * 1000 + 2 * ROWS, delimiter="\t"
    )
    check(read(text, "a.easy"), "eeg", 500, EXG, [2])
    montage = "".join(f"\tChannel {number}: {site}\n" for number, site in enumerate(sites, 1))
    Path("a.info").write_text(f"EEG sampling rate: 500 Samples/second\nEEG units: nV\nEEG montage: \n{montage}")
    signals = read_recording("a.easy").signals
    assert (signals["eeg"].channels, signals["acc"].data[2, 0]) == (sites, pytest.approx(1, abs=1e-3))


def test_bitbrains_uptime_is_no_unix_time():
    text = "timestamp,sequence,battery,flags,EEG-ch1\n" + rows(
        2_000_000_000 + ROWS // 8 * 31_250, ROWS // 8, -2, 0, EXG[0]
    )
    Path("signalsInfo.json").write_text(json.dumps({"signals": [{"filename": "EEG.csv", "sampling_rate": 256}]}))
    check(trial := read(text, "EEG.csv"), "eeg", 256, EXG[:1])
    assert trial.start_time is None


def test_a_lone_column_named_sample_is_the_signal():
    table = "Timestamp,Sample\n" + rows((START + ROWS / 200).round(4), EXG[0])
    check(read(f"{'':80}{'ECG':80}01.01.2010.00.00200\n{table}"), "ecg", 200, EXG[:1])
    check(read(table, modality="emg"), "emg", 200, EXG[:1])


def test_shimmers_ticks_are_known_and_an_unknown_unit_is_not_milliseconds():
    head = "S_Timestamp_CAL,S_PPG_A13_CAL,S_PPG_A13_LPF_CAL,S_PPGtoHR_CAL\n{},mV,mV,BPM\n"
    trial = read(head.format("ticks") + rows((int(START) + 62_135_596_800) * 10**7 + ROWS * 78_125, EXG[0], EXG[1], 70))
    check(trial, "bvp", 128, 1000 * EXG[:1])
    assert (list(trial.signals), trial.start_time, "PPGtoHR" in str(trial.notes)) == (
        ["bvp"],
        pytest.approx(START, abs=1),
        True,
    )
    with pytest.raises(PhysiofuseError, match="'jiffies', which is no known unit"):
        read(head.format("jiffies") + rows(ROWS, EXG[0], EXG[1], 70))


@pytest.mark.parametrize("first", [0, 1])
def test_neurokits_derived_columns_are_not_further_sensors(first):
    names = ["EDA_Raw", "EDA_Clean", "EDA_Tonic", "EDA_Phasic", "SCR_Amplitude"][first:]
    trial = read(",".join(names) + "\n" + rows(*[5 + EXG[0] / 100] * len(names)), sfreq=100)
    assert (trial.signals["eda"].channels, "EDA_Phasic" in str(trial.notes)) == ((names[0],), True)


def test_wfdb_leads_in_lower_case_and_in_files_of_other_names_are_read_from_a_zip():
    Path("record").mkdir()
    lines = [f"rec 4 1000 {COUNT}"]
    for name, leads in {"limb.dat": ("i", "avr"), "chest.xyz": ("v1", "vx")}.items():
        Path("record", name).write_bytes(EXG[:2].T.astype("<i2").tobytes())
        lines += [f"{name} 16 2000 16 0 0 0 0 {lead}" for lead in leads]
    Path("record/rec.hea").write_text("\n".join(lines) + "\n")
    assert read_recording(shutil.make_archive("a", "zip", "record")).signals["ecg"].channels == ("i", "avr", "v1", "vx")


@pytest.mark.parametrize(("width", "padding"), [(4, 0), (4, 1001), (4, 1600), (2, 0), (2, 1001)])
def test_the_size_of_a_neuroscan_sample_is_found(width, padding):
    head, samples = bytearray(900 + 2 * 75), (EXG[:2].T / 0.03).round().astype(f"<i{width}").tobytes()
    head[225:233], head[235:243] = b"01/01/20", b"10:00:00"
    for place, form, value in (
        (370, "H", 2),
        (376, "H", 500),
        (864, "i", COUNT),
        (886, "i", len(head + samples) + padding),
    ):
        struct.pack_into(f"<{form}", head, place, value)
    for place, site in ((900, b"Fz"), (975, b"Cz")):
        struct.pack_into("<2s17xff32xf8xf", head, place, site, 100, place / 10, 0.03 * 204.8, 1)
    Path("a.cnt").write_bytes(head + samples + bytes(padding) + struct.pack("<Bll", 2, 0, 0))
    check(read_recording("a.cnt"), "eeg", 500, EXG[:2])


def test_an_eyelink_gives_its_pupil_with_blinks_missing():
    lines = ["** DATE: Wed Jan  1 10:00:00 2020", "**", "", "START\t1000 \tLEFT\tSAMPLES\tEVENTS", "PUPIL\tDIAMETER"]
    lines += [f"{kind}\tGAZE\tLEFT\tRATE\t 500.00\tTRACKING\tCR\tFILTER\t2" for kind in ("EVENTS", "SAMPLES")]
    for ms in range(1000, 3000, 2):
        lines += ["MSG\t1500 picture"] if ms == 1500 else []
        lines.append(f"{ms}\t   .\t   .\t    0.0\t..." if 2000 <= ms < 2100 else f"{ms}\t960.0\t540.0\t{ms}.0\t...")
    trial = read("\n".join([*lines, "END\t3000 \tSAMPLES\tEVENTS\tRES\t45.00\t45.00", ""]), "a.asc")
    assert (list(trial.signals), np.isnan(trial.signals["pupil"].data).sum()) == (["pupil"], 50)
    assert [(event.onset, event.text) for event in trial.events] == [(0.5, "picture")]


def test_emotibits_marks_go_by_the_devices_own_time_and_its_clock_tables_are_no_recordings():
    Path("e").mkdir()
    text = emotibit_parsed()[0]
    head = text.partition("\n")[0].removesuffix("EA")
    files = {"EA": text, "TL": f"{head}TL\n", "TX_TL_LC": f"{head}TL,LC,\n"}
    files["UN"] = f"{head}UN\n{START + 2},7750,1,2,UN,1,100,2023-11-14_22-13-22-750000,film\n"
    files["LM"] = f"{head}LR,LM,LC,LD,\n{START + 4},9000,2,8,LM,1,100,1.0,1.0,1.0,task,\n"
    for tag, content in files.items():
        Path(f"e/a_{tag}.csv").write_text(content)
    assert sorted((round(event.onset, 3), event.text) for event in read_recording("e").events) == [
        (2.75, "film"),
        (4, "task"),
    ]


def xdf_stream(number, kind, rate, stamps, values):
    def chunk(tag, body):
        return struct.pack("<BIHI", 4, len(body) + 6, tag, number) + body

    about = {"name": kind, "type": kind, "channel_count": 1, "nominal_srate": rate, "channel_format": "float32"}
    info = "".join(f"<{name}>{value}</{name}>" for name, value in about.items())
    samples = b"".join(struct.pack("<Bdf", 8, 100 + at, value) for at, value in zip(stamps, values, strict=True))
    return chunk(2, f"<info>{info}</info>".encode()) + chunk(3, struct.pack("<BI", 4, len(stamps)) + samples)


@pytest.mark.parametrize("jitter_s", [0, 0.001])
def test_xdf_markers_fall_on_their_samples_despite_short_losses_and_a_stated_marker_rate(jitter_s):
    rows_, marked = np.arange(60 * 256), np.array([1000, 5000, 9100, 14_100])
    stamps = rows_ / 256 + np.random.default_rng(0).normal(0, jitter_s, len(rows_))
    kept = (rows_ > 8000) | (rows_ % 256 < 200) | (rows_ % 256 >= 212)
    eeg = xdf_stream(1, "EEG", 256, stamps[kept], rows_[kept] + np.sin(rows_[kept]) * 40)
    Path("a.xdf").write_bytes(b"XDF:" + eeg + xdf_stream(2, "Markers", 100, stamps[marked], [1, 1, 2, 1]))
    trial = read_recording("a.xdf")
    assert [event.onset for event in trial.events] == pytest.approx(marked / 256, abs=0.006)
    assert np.array_equal(np.isfinite(trial.signals["eeg"].data[0]), kept)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.csv", "# Sample Rate = 0.00001 Hz\nEDA\n1.5\n2.5\n", "a rate of 1e-05 Hz"),
        ("a.csv", "# Sample Rate = 99999999999 Hz\nEDA\n1.5\n2.5\n", "a rate of 1e\\+11 Hz"),
        ("a.hea", "a 900000000 4 1000\na.dat 16 200/uS 16 0 0 0 0 EDA\n", "declares 900,000,000 signals"),
    ],
)
def test_an_absurd_header_is_refused_with_what_it_states(name, text, cause):
    with pytest.raises(PhysiofuseError, match=cause):
        read(text, name)


def imotions_since_8():
    """A Shimmer at 128 Hz with a notebook's copies, and an eye tracker at 60 Hz. Each fills only its own rows."""
    head = "#INFO\n#DATA\nRow,Timestamp,EventSource,SourceStimuliName,EventSource,Timestamp CAL,GSR Conductance CAL,"
    head += "Wide Range Accelerometer X CAL,EventSource,ET_PupilLeft,EventSource,GSR Raw,GSR Interpolated\n"
    eda = 3 + EXG[0] / 100
    cells = {n / 0.128: f"1,{n / 0.128 + 500},{value},9.80665,,,1,{value},{value}" for n, value in enumerate(eda)}
    cells |= {n / 0.06 + 0.01: f",,,,1,{4 + EXG[1, n] / 100},,," for n in range(1000)}
    return head + "".join(f"1,{ms},,{'calm' if ms < 5000 else 'film'},{cells[ms]}\n" for ms in sorted(cells))


def test_imotions_sensors_keep_their_rates_where_each_has_its_own_event_source():
    trial = read(imotions_since_8())
    check(trial, "eda", 128, 3 + EXG[:1] / 100, [0, 5])
    check(trial, "pupil", 60, 4 + EXG[1:2, :1000] / 100, [0, 5])
    check(trial, "acc", 128, np.ones((1, COUNT)), [0, 5])


def test_a_stray_space_splits_no_stimulus_in_two():
    text = imotions_since_8().replace("film,", "film ,", 1).replace("SourceStimuliName", "Source Stimuli Name")
    assert [event.text for event in read(text).events] == ["calm", "film"]


def test_the_imotions_export_of_one_sensor_needs_no_event_source():
    trial = read("#INFO\n#DATA\nRowNumber,Timestamp,GSR Conductance CAL\n" + rows(ROWS, ROWS / 0.128, 3 + EXG[0] / 100))
    check(trial, "eda", 128, 3 + EXG[:1] / 100)
    assert trial.signals["eda"].unit == "uS"


def test_bitbrains_sequence_shows_a_lost_block_that_its_jitter_hides():
    stamps = -5 * 10**11 + np.sort(np.arange(300) * 31_250 + np.random.default_rng(0).integers(0, 60_000, 300))
    kept = (ROWS // 8 != 100) & (ROWS // 8 != 210)
    table = rows(stamps.repeat(8)[kept], 900 + ROWS[kept] // 8, 5, 0, EXG[0, kept], EXG[1, kept])
    eeg = read("timestamp,sequence,battery,flags,EEG-ch1,EEG-impedances-ch1\n" + table).signals["eeg"]
    assert (eeg.sfreq, np.array_equal(np.isfinite(eeg.data), [kept])) == (256, True)


def test_openbcis_markers_follow_the_time_where_they_have_no_name():
    head = "%OpenBCI Raw EXG Data\nSample Index, EXG Channel 0, Other, Timestamp, Other, Timestamp (Formatted)\n"
    check(
        read(head + rows(ROWS % 256, EXG[0], 192, (START + ROWS / 250).round(3), MARKER, "")), "eeg", 250, EXG[:1], [4]
    )


def test_an_old_openbci_file_keeps_a_pause_after_which_its_counter_starts_anew():
    samples = ROWS + 2000 * (ROWS >= 1000)
    table = rows(np.where(ROWS < 1000, ROWS, ROWS - 1000) % 256, *EXG, int(START) * 1000 + samples * 4, delimiter=", ")
    eeg = read("My title\n%OpenBCI Raw EEG Data\n%Sample Rate = 250.0 Hz\n" + table).signals["eeg"]
    assert (eeg.sfreq, np.flatnonzero(np.isfinite(eeg.data[0])).tolist()) == (250, samples.tolist())


@pytest.mark.parametrize("form", ["%.6f", "%.18e"])
def test_a_file_with_no_header_is_known_below_a_title_and_despite_an_empty_cell(form):
    table = np.array([ROWS % 256, *EXG, *np.ones((13, COUNT)), START + ROWS / 250, MARKER]).T
    np.savetxt("a.csv", table, form, "\t")
    text = Path("a.csv").read_text()
    check(read("Subject 3\n" + text[text.index("\t") :]), "eeg", 250, EXG, [4])
    easy = rows(*(1000 * EXG).round().astype(int), MARKER, int(START) * 1000 + 2 * ROWS, delimiter="\t")
    check(read("Subject 3\n" + easy, "a.easy"), "eeg", 500, EXG, [2])


def test_a_movesenses_columns_may_be_moved_and_points_between_thousands_are_refused():
    counts, times = (EXG[0] * 70).round().astype(int), (START + ROWS / 200).round(3)
    check(read("ECG\nSample,Timestamp,note\n" + rows(counts, times, "a")), "ecg", 200, counts[None])
    with pytest.raises(PhysiofuseError, match="no thousands separator"):
        read("ECG\nTimestamp;Sample\n" + rows(times, [f"{n:,}".replace(",", ".") for n in counts], delimiter=";"))


def test_an_emotibits_file_with_renamed_columns_is_refused():
    with pytest.raises(PhysiofuseError, match="have been renamed"):
        read(emotibit_parsed()[0].lower())

"""Beat intervals, held values, padding, seams and settling triggers, each with a planted truth."""

from pathlib import Path

import edfio
import mne
import numpy as np
import pytest

from physiofuse import PhysiofuseError, Signal, Trial, measures, read_recording
from physiofuse.signals.contents import Event, coded_events
from physiofuse.signals.quality import screened
from tests.devices import START, dates, rows, wave

RR = np.concatenate([wave(1000, 30, count=120)[0], wave(600, 15, count=200, seed=1)[0]]).round()
ENDS = RR.cumsum() / 1000
PHONE = [str(np.datetime64(int(START + np.ceil(at)), "s")) + ".000" for at in ENDS]
BEAT_LISTS = {
    "alone": "RR (ms)\n" + rows(RR),
    "seconds": "time (s),HR,IBI\n" + rows(ENDS.round(3), (60_000 / RR).round(), RR / 1000),
    "unix": "timestamp,rr_ms\n" + rows((1000 * (START + ENDS)).round().astype(int), RR),
    "polar": "Phone timestamp;RR-interval [ms]\n" + rows(PHONE, RR.astype(int), delimiter=";"),
    "polar, reworded": "Phone timestamp;rr_interval_ms\n" + rows(PHONE, RR.astype(int), delimiter=";"),
    "e4": f"{START:.6f}, IBI\n" + rows(ENDS.round(6), RR / 1000),
}


def read(text, name="a.csv", **options):
    Path(name).write_text(text)
    return read_recording(name, **options)


@pytest.mark.parametrize("layout", BEAT_LISTS)
def test_a_list_of_beat_intervals_gives_the_rate_and_its_variability(layout):
    trial = read(BEAT_LISTS[layout])
    rate = trial.signals["hr"]
    assert (rate.unit, rate.duration) == ("bpm", pytest.approx(ENDS[-1], abs=2.5))
    zero = (trial.start_time or START) - START  # a list with dates starts at its first stamp
    assert zero + np.argmax(rate.data[0] > 80) / rate.sfreq == pytest.approx(ENDS[119], abs=1)
    first = measures(trial.cut(10, 100), segment_s=None).iloc[0]
    inside = RR[(ENDS > 11) & (ENDS < 110)]
    assert first["rmssd_ms"] == pytest.approx(np.sqrt(np.mean(np.diff(inside) ** 2)), rel=0.04)
    assert first["sdnn_ms"] == pytest.approx(inside.std(ddof=1), rel=0.04)


def test_beats_that_a_list_skips_are_missing_and_no_difference_spans_the_gap():
    kept = np.r_[:40, 60:120]
    trial = read("time (s),RR (ms)\n" + rows(ENDS[kept].round(3), RR[kept]))
    assert np.isnan(trial.signals["hr"].data).sum() / 4 == pytest.approx(ENDS[59] - ENDS[39], abs=0.5)
    differences = np.concatenate([np.diff(RR[:40]), np.diff(RR[60:120])])
    assert measures(trial, segment_s=None)["rmssd_ms"][0] == pytest.approx(np.sqrt(np.mean(differences**2)), rel=0.02)


def test_a_bare_list_is_refused_with_advice_that_works_and_a_respiration_rate_is_no_interval():
    for options in ({}, {"sfreq": 1, "modality": "hr"}):
        with pytest.raises(PhysiofuseError, match=r"put the header RR \(ms\) above"):
            read(rows(RR), **options)
    monitor = read("time (s),HR,RR\n" + rows(np.arange(160), wave(70, 3)[0], wave(15, 1)[0]))
    assert (monitor.signals["hr"].sfreq, monitor.signals["hr"].beats) == (1, None)


def test_imotions_sensors_come_from_the_rows_that_name_them():
    pupil, eeg = wave(3.5, 0.1, count=600)[0], wave(4200, 10, count=1280, seed=1)[0]
    pupil[100:110] = -1
    arrivals = sorted(
        [(n * 1000 // 60, "ET", n) for n in range(600)] + [(n * 1000 // 128, "Emotiv", n) for n in range(1280)]
    )
    lines, held = ["EventSource\tTimestamp\tPupilLeft\tAF3_Value\tAF3_Quality"], {"ET": "", "Emotiv": ""}
    for ms, source, number in arrivals:
        held[source] = (pupil if source == "ET" else eeg)[number]
        lines.append(f"{source}\t20200101_1000{ms:05d}\t{held['ET']}\t{held['Emotiv']}\t4")
    signals = read("\n".join(lines)).signals
    assert (signals["pupil"].sfreq, signals["eeg"].sfreq, signals["eeg"].channels) == (60, 128, ("AF3",))
    assert signals["pupil"].data[0] == pytest.approx(np.where(pupil > 0, pupil, np.nan), nan_ok=True)
    assert signals["eeg"].data[0] == pytest.approx(eeg)


def test_zeros_between_an_openbcis_accelerometer_samples_are_no_samples():
    gravity = np.where(np.arange(160) % 10 == 3, 1.0, 0.0)
    head = "%OpenBCI Raw EEG Data\n%Sample Rate = 250.0 Hz\n%Other Columns = EEG data followed by Accel Data\n"
    trial = read(head + rows(np.arange(160), *wave(0, 9, 8), 0.0, 0.0, gravity, dates(250, "%H:%M:%S.%f")))
    assert np.array_equal(trial.signals["acc"].data[2], np.ones(160))


def test_a_seam_is_noted_and_masked():
    info = mne.create_info(["Cz"], 100, "eeg")
    parts = [mne.io.RawArray(1e-6 * wave(0, 9, count=500), info, verbose="error") for _ in range(2)]
    status = np.where(np.arange(1000) % 500 < 100, 2.0**16, 0)
    whole = {"physical_range": (-(2**23), 2**23 - 1), "digital_range": (-(2**23), 2**23 - 1)}
    channels = [edfio.BdfSignal(wave(0, 9, count=1000)[0], 100, label="Cz")]
    edfio.Bdf([*channels, edfio.BdfSignal(status, 100, label="Status", **whole)]).write("a.bdf")
    for trial in (Trial.from_mne(mne.concatenate_raws(parts)), read_recording("a.bdf")):
        assert trial.bad_periods() == pytest.approx(np.array([[4.7, 5.3]]))
        assert "paused or joined 1 time, first at 5 s" in trial.notes[0]


def test_padding_and_a_railed_electrode_are_missing():
    eeg = wave(4200, 10, 2, count=1280)
    eeg[:, -50:] = 0
    edfio.Edf([edfio.EdfSignal(row, 128, label=name) for row, name in zip(eeg, ("Cz", "Pz"), strict=True)]).write(
        "a.edf"
    )
    assert np.array_equal(np.isnan(read_recording("a.edf").signals["eeg"].data), eeg == 0)
    eeg[1, 300:700] = 187_500
    kept, notes = screened(Signal(eeg, 128, ("Cz", "Pz")), "eeg")
    assert (np.array_equal(np.isnan(kept.data), eeg == 187_500), notes[0][:7]) == (True, "eeg Pz:")


def test_a_trigger_whose_bits_settle_is_one_event_and_a_lone_pulse_stays():
    codes = np.zeros(100)
    codes[10:24] = [1, 3, *[7] * 10, 6, 4]
    codes[50], codes[70:81] = 8, [*[1] * 10, 16]
    found = [(round(event.onset * 500), event.text) for event in coded_events(codes, 500)]
    assert found == [(10, "7"), (50, "8"), (70, "1"), (80, "16")]


def test_a_crop_finds_the_events_that_a_plain_search_finds():
    rng = np.random.default_rng(0)
    events = [Event(rng.uniform(0, 100), rng.uniform(0, 5), rng.choice(["a", "BAD"])) for _ in range(300)]
    trial = Trial({}, events=tuple(events))
    for start in rng.uniform(0, 100, 20):
        reaching = [e for e in events if e.text == "BAD" and e.onset < start < e.onset + e.duration]
        ends = [e.onset + e.duration - start for e in reaching + [e for e in events if start <= e.onset < start + 7]]
        assert [e.onset + e.duration for e in trial.crop(start, 7).events] == pytest.approx(ends)


def test_a_missing_interval_keeps_its_time_and_intervals_of_two_scales_are_refused():
    assert read("RR\n" + rows(np.where(np.arange(120) == 50, np.nan, RR[:120]))).duration == pytest.approx(
        ENDS[119], abs=0.3
    )
    with pytest.raises(PhysiofuseError, match="thousands separator"):
        read("RR\n" + rows(np.where(RR >= 1000, RR / 1000, RR)))

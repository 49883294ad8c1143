"""Every text format gives its truth however it was saved, and no traceback however it is damaged."""

import csv
import gzip
import io
import json
import os
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest

from physiofuse import PhysiofuseError, load, read_recording
from physiofuse.io.stream import Text
from tests import devices

each_format = pytest.mark.parametrize("write", devices.WRITERS, ids=lambda write: write.__name__)
FUZZ = int(os.environ.get("PHYSIOFUSE_FUZZ", 24))
EVENTS = {
    "imotions": [(0, "calm"), (0.5, "film")],
    "mind_monitor": [(0.25, "/muse/elements/blink")],
    "emotibit_raw": [(2, "film")],
    "labchart": [(0, "block 1"), (0.1, "film"), (0.4, "block 2"), (0.5, "film")],
    "emotiv": [(0.5, "7")],
    "plain": [(0.5, "3")],
}


def read(content, name="recording.dat", **options):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_recording(name, **options)


def assert_true(trial, truth):
    assert {name: (s.sfreq, s.unit) for name, s in trial.usual_signals().items()} == {
        m: t[:2] for m, t in truth.items()
    }
    for name, (_, _, samples) in truth.items():
        np.testing.assert_allclose(trial.signals[name].data, samples, rtol=1e-6)


def as_spreadsheet(text, delimiter, comma):
    """Opened, and saved again: every row gets the same number of cells, and numbers take the locale's mark."""
    own = max("\t;,", key=text.splitlines()[-1].count)
    table = [
        row for row in csv.reader(io.StringIO(text), delimiter=own, skipinitialspace=True) if "sep=" not in "".join(row)
    ]
    width, out = max(map(len, table)), io.StringIO()
    for row in table:
        cells = [
            cell.replace(".", ",") if comma and re.fullmatch(r"-?[\d.]+(E[+-]\d+)?", cell, re.I) else cell
            for cell in row
        ]
        csv.writer(out, delimiter=delimiter).writerow(cells + [""] * (width - len(row)))
    return out.getvalue()


def zipped(text):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("../../escaped.txt", text)
        archive.writestr("__MACOSX/._recording.txt", "junk")
        archive.writestr("session/recording.txt", text)
    return out.getvalue()


SAVED = {
    "as written": lambda text: text,
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "byte-order mark, no last line end": lambda text: text.rstrip("\n").encode("utf-8-sig"),
    "empty rows": lambda text: "\n" + text + "\n\n",
    "gzip": lambda text: gzip.compress(text.encode()),
    "zip": zipped,
    "commas": lambda text: as_spreadsheet(text, ",", False),
    "tabs": lambda text: as_spreadsheet(text, "\t", False),
    "decimal commas": lambda text: as_spreadsheet(text, ";", True),
}


@each_format
def test_it_gives_its_truth_however_it_was_saved(write):
    text, truth = write()
    for how, save in SAVED.items():
        print(how)
        assert_true(trial := read(save(text)), truth)
        assert [(round(event.onset, 2), event.text) for event in trial.events] == EVENTS.get(write.__name__, [])
        assert trial.start_time == (
            None if write in (devices.openbci_old, devices.biosppy) else pytest.approx(devices.START, abs=0.01)
        )


@each_format
def test_blocks_of_any_size_give_the_same(write, monkeypatch):
    blocks = Text.blocks
    monkeypatch.setattr(Text, "blocks", lambda text, skip=0, size=None: blocks(text, skip, size or 1777))
    text, truth = write()
    assert_true(read(text.replace("\n", "\r\n")), truth)


@each_format
def test_a_modality_brings_no_housekeeping_in(write):
    text, truth = write()
    for modality in truth:
        assert_true(read(text, modality=modality), {modality: truth[modality]})


@each_format
def test_a_cut_or_garbled_file_gives_signals_or_our_error(write):
    content, rng = write()[0].encode(), np.random.default_rng(0)
    for attempt in range(FUZZ):
        place, size = int(len(content) * rng.random() ** 3), int(rng.integers(1, 30))
        junk = bytes(rng.choice(list(b'0123456789,;\t\n"-.e9#% a\xff'), size).tolist())
        damaged = (
            content[:place]
            + [b"", content[place + size :], junk + content[place + size :], junk[:1] + content[place + 1 :]][
                attempt % 4
            ]
        )
        try:
            trial = read(damaged)
        except PhysiofuseError as error:
            assert "recording.dat" in str(error)  # noqa: PT017
        else:
            assert all(signal.data.size < 1e8 for signal in trial.signals.values())


def test_rows_that_a_counter_shows_to_be_lost_are_missing():
    lines = devices.opensignals()[0].splitlines(keepends=True)
    trial = read("".join(lines[:17] + lines[22:]))
    assert np.flatnonzero(np.isnan(trial.signals["eda"].data)).tolist() == [14, 15, 16, 17, 18]
    assert read("".join(lines), modality="emg").signals["emg"].channels == ("A6",)


def test_emotivs_contact_quality_is_no_eeg_without_the_first_row_either():
    text, truth = devices.emotiv(described=False)
    assert_true(trial := read(text), truth)
    assert "EEG.Interpolated, EEG.RawCq" in trial.notes[0]
    assert read(text.replace("Timestamp", "time").replace("CQ.", "")).signals["eeg"].channels[:3] == ("AF3", "T7", "Pz")


def test_a_folder_of_emotibits_parsed_files_is_one_recording(tmp_path):
    for tag, sfreq, late in (("EA", 15, 0), ("PG", 25, 0.4), ("BV", 1, 0)):
        (tmp_path / f"2023-11-14_{tag}.csv").write_text(devices.emotibit_parsed(tag, sfreq, late)[0])
    trial = read_recording(tmp_path)
    assert [(m, s.sfreq, int(np.isnan(s.data).sum())) for m, s in trial.signals.items()] == [
        ("eda", 15, 0),
        ("bvp", 25, 10),
    ]
    assert "left out BV" in " ".join(trial.notes)


def test_text_past_the_limit_is_refused_before_it_is_read_packed_or_not(monkeypatch):
    monkeypatch.setattr("physiofuse.io.stream.MAX_BYTES", 3000)
    monkeypatch.setattr("physiofuse.io.stream.Text.blocks", None)
    for how in ("as written", "gzip", "zip"):
        with pytest.raises(PhysiofuseError, match="the limit for a text recording"):
            read(SAVED[how](devices.plain()[0]))


@pytest.mark.parametrize("leading", ["", "t", "td", "dt"])
def test_labcharts_time_and_date_columns_are_found_beside_an_empty_cell(leading):
    count, eda = np.arange(devices.N), devices.wave(4, 0.1)[0]
    columns = [{"t": count / 200, "d": "11/14/2023"}[kind] for kind in leading]
    head = "Interval=\t0.005 s\nChannelTitle=\tTrigger\tGSR\nRange=\t10 V\t40 µS\n"
    trial = read(head + devices.rows(*columns, 5 * (count == 100), ["", *eda[1:]], delimiter="\t"))
    assert_true(trial, {"eda": (200, "uS", np.r_[np.nan, eda[1:]][None])})
    assert [(event.onset, event.text) for event in trial.events] == [(0.5, "5")]


@pytest.mark.parametrize("renamed", [1, 2], ids=["the label alone", "the column too"])
def test_opensignals_keeps_the_users_labels(renamed):
    text = '"Fp1"'.join(devices.opensignals()[0].rsplit('"A3"', renamed))
    assert read(text).signals["eeg"].channels == ("Fp1",)


def test_imotions_keeps_the_calibrated_pulse_where_no_unit_is_stated():
    text, truth = devices.imotions()
    assert_true(read(text.replace("PPG CAL (mVolts)", "PPG CAL")), truth)


@pytest.mark.parametrize(
    ("device", "bits", "unit", "value"),
    [
        ("bitalino_rev", [4, 10], "uS", 200 / 1024 * 3.3 / 0.132),
        ("biosignalsplux", [16], "uS", 200 / 65536 * 3 / 0.12),
        ("other", [10], "counts", 200),
    ],
)
def test_opensignals_skin_conductance_in_counts_is_converted_where_the_sensor_is_known(
    tmp_path, device, bits, unit, value
):
    about = {"device": device, "sampling rate": 100, "resolution": bits, "column": ["nSeq", "A1"]}
    about |= {"label": ["A1"], "sensor": ["EDA"], "convertedValues": 0}
    head = f"# OpenSignals Text File Format\n# {json.dumps({'00': about})}\n# EndOfHeader\n"
    (tmp_path / "eda.txt").write_text(head + "".join(f"{n % 16}\t200\t\n" for n in range(4000)))
    trial = read_recording(tmp_path / "eda.txt")
    assert (trial.signals["eda"].unit, trial.signals["eda"].data[0, 0]) == (unit, pytest.approx(value))
    if unit == "counts":
        with pytest.raises(PhysiofuseError, match="no scale to uS is known"):
            load("wrist-stress").predict(trial)

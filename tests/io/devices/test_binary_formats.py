"""Formats that a library reads: our samples equal those that were written through it, or by its specification."""

import gzip
import json
import shutil
import struct
from pathlib import Path

import edfio
import fastavro
import h5py
import mne
import numpy as np
import pytest
from scipy.io import savemat

from physiofuse import PhysiofuseError, Trial, read_recording
from tests.devices import START, rows, wave
from tests.support import write_edf


def write_avro(path, start, eda, pulse):
    def sensor(name):
        fields = {"timestampStart": "long", "samplingFrequency": "float", "values": {"type": "array", "items": "float"}}
        return {
            "name": name,
            "type": {
                "name": name.title(),
                "type": "record",
                "fields": [{"name": k, "type": v} for k, v in fields.items()],
            },
        }

    data = {"name": "RawData", "type": "record", "fields": [sensor(name) for name in ("eda", "bvp", "temperature")]}
    sensors = {"eda": (start + 0.5, 3.9999, eda), "bvp": (start, 64.001, pulse), "temperature": (0, 0, [])}
    record = {
        k: {"timestampStart": round(at * 1e6), "samplingFrequency": rate, "values": list(x)}
        for k, (at, rate, x) in sensors.items()
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        fastavro.writer(
            file,
            {"name": "Session", "type": "record", "fields": [{"name": "rawData", "type": data}]},
            [{"rawData": record}],
        )


@pytest.mark.parametrize("packed", [False, True])
def test_embraceplus_files_join_on_one_clock(tmp_path, packed):
    eda, pulse = wave(2, 0.1, count=40)[0], wave(0, 1, count=640)[0]
    for name, late in (("b", 0), ("a", 10), ("c", 25)):
        write_avro(tmp_path / "p1/raw_data/v6" / f"{name}.avro", START + late, eda, pulse)
    trial = read_recording(shutil.make_archive("p1", "zip", "p1") if packed else "p1")
    assert (list(trial.signals), trial.start_time, trial.signals["eda"].sfreq) == (
        ["eda", "bvp"],
        START,
        pytest.approx(3.9999),
    )
    np.testing.assert_allclose(
        trial.signals["eda"].data[0], np.r_[[np.nan] * 2, eda, eda, [np.nan] * 20, eda], rtol=1e-6
    )
    Path("cut").write_bytes(Path("p1/raw_data/v6/a.avro").read_bytes()[:-40])
    with pytest.raises(PhysiofuseError, match="cut is damaged"):
        read_recording("cut")


def write_xdf(path, streams):
    """Each stream is a type, a rate, its channels' names, its times, its rows, and its clock's offset."""

    def chunk(tag, content):
        return b"\4" + struct.pack("<IH", len(content) + 2, tag) + content

    parts = [b"XDF:", chunk(1, b"<info><version>1.0</version></info>")]
    for number, (kind, rate, names, times, values, offset) in enumerate(streams):
        own, form = struct.pack("<I", number), "float32" if rate else "string"
        described = "".join(
            f"<channel><label>{name}</label><unit>{'microvolts' * (kind == 'EEG')}</unit></channel>"
            for name in names
            if name
        )
        about = f"<name>{kind}</name><type>{kind}</type><channel_count>{len(names)}</channel_count>"
        about += f"<nominal_srate>{rate}</nominal_srate><channel_format>{form}</channel_format>"
        about += f"<desc><channels>{described}</channels></desc>"
        parts.append(
            chunk(
                2,
                own + f"<info>{about}</info>".encode(),
            )
        )
        cells = (np.float32(row).tobytes() if rate else bytes([1, len(row)]) + row.encode() for row in values)
        samples = b"".join(
            b"\10" + struct.pack("<d", at - offset) + cell for at, cell in zip(times, cells, strict=True)
        )
        parts.append(chunk(3, own + b"\4" + struct.pack("<I", len(times)) + samples))
        parts += [chunk(4, own + struct.pack("<dd", at - offset, offset)) for at in (100, 105, 110)]
    path.write_bytes(b"".join(parts))


def test_xdf_streams_share_one_clock_and_a_muses_spare_input_is_left_out(tmp_path):
    eeg, eda, kept = wave(0, 20, 3, count=2560), wave(3, 0.1, count=80), np.r_[:1000, 1256:2560]
    streams = [("GSR", 10, ["ch1"], 102 + np.arange(80) / 10, eda.T, -40), ("Markers", 0, ["m"], [107.5], ["film"], 3)]
    write_xdf(
        tmp_path / "a.bin", [*streams, ("EEG", 256, ["TP9", "AF7", "Right AUX"], 100 + kept / 256, eeg.T[kept], 0)]
    )
    trial = read_recording(tmp_path / "a.bin")
    assert (trial.signals["eeg"].channels, trial.signals["eeg"].unit, trial.signals["eda"].sfreq) == (
        ("TP9", "AF7"),
        "uV",
        10,
    )
    assert np.array_equal(trial.signals["eeg"].data[:, kept], np.float32(eeg[:2, kept]))
    assert np.isnan(trial.signals["eeg"].data[0]).sum() == 256
    np.testing.assert_allclose(trial.signals["eda"].data[0], np.r_[[np.nan] * 20, eda[0]], rtol=1e-6)
    assert trial.events == ((pytest.approx(7.5), 0, "film"),)


def test_xdf_leaves_out_a_headsets_state_and_believes_time_stamps_that_contradict_its_rate(tmp_path):
    count = np.arange(1000)
    eeg = np.c_[wave(0, 20, 2, count=1000).T, 93 + 0 * count, count]
    streams = [("EEG", 250, [""] * 4, 100 + count / 200, eeg, 0), ("Markers", 0, ["m"], [104], ["film"], 0)]
    write_xdf(tmp_path / "a.xdf", [*streams, ("Contact-Quality", 200, ["AF3"], 100 + count / 200, eeg[:, :1], 0)])
    trial = read_recording("a.xdf")
    assert (trial.signals["eeg"].channels, trial.signals["eeg"].sfreq) == (("EEG 1", "EEG 2"), pytest.approx(200))
    assert (trial.events[0].onset, "left out AF3: not a body signal" in trial.notes) == (pytest.approx(4), True)


def test_bids_physio_inherits_its_description_and_moves_its_runs_events(tmp_path):
    (folder := tmp_path / "sub-01/beh").mkdir(parents=True)
    values, name = wave(0, 1, 2), "sub-01_task-film_recording-body_physio"
    (folder / f"{name}.tsv.gz").write_bytes(gzip.compress(rows(*values, 0, delimiter="\t").encode()))
    with pytest.raises(PhysiofuseError, match=r"no _physio\.json"):
        read_recording(folder / f"{name}.tsv.gz")
    about = {"SamplingFrequency": 20, "StartTime": 0, "Columns": ["cardiac", "respiratory", "trigger"]}
    (tmp_path / "task-film_physio.json").write_text(json.dumps(about | {"Columns": list("abcd")}))
    with pytest.raises(PhysiofuseError, match="it has 3 columns"):
        read_recording(folder / f"{name}.tsv.gz")
    (tmp_path / "task-film_physio.json").write_text(json.dumps(about))
    (tmp_path / "task-other_physio.json").write_text("{")
    (folder / f"{name}.json").write_text('{"StartTime": -2.5}')
    (folder / "sub-01_task-film_events.tsv").write_text("onset\tduration\ttrial_type\n1\tn/a\tgo\nn/a\t1\tlost\n")
    trial = read_recording(folder / f"{name}.tsv.gz")
    assert ([(m, s.sfreq) for m, s in trial.signals.items()], trial.events) == (
        [("bvp", 20), ("resp", 20)],
        ((3.5, 0, "go"),),
    )
    assert "left out 1 event with no onset in sub-01_task-film_events.tsv" in trial.notes
    assert np.array_equal(trial.signals["resp"].data[0], np.float32(values[1]))


@pytest.mark.parametrize("kind", ["<i2", "<i4"])
@pytest.mark.parametrize("declared", [160, 0])
def test_neuroscans_sample_size_is_found(tmp_path, kind, declared):
    counts, head = wave(0, 300, 4, digits=0).astype(kind), bytearray(900)
    head[225:247] = b"11/14/23\0\0" + b"22:13:20\0\0\0\0"
    for place, form, value in (
        (370, "<H", 4),
        (376, "<H", 250),
        (864, "<i", declared),
        (886, "<i", 1200 + counts.nbytes),
        (894, "<i", 1),
    ):
        struct.pack_into(form, head, place, value)
    for number, name in enumerate([b"FP1", b"CZ", b"CB1", b"VEO"]):
        entry = bytearray(name.ljust(75, b"\0"))
        struct.pack_into("<ff", entry, 19, number, number**2)
        struct.pack_into("<f", entry, 59, 204.8)
        struct.pack_into("<f", entry, 71, 1)
        head += entry
    (tmp_path / "a.cnt").write_bytes(head + counts.T.tobytes() + struct.pack("<Bii", 2, 0, 0))
    signals = read_recording("a.cnt").signals
    assert (signals["eeg"].channels, signals["eog"].channels) == (("Fp1", "Cz", "CB1"), ("VEO",))
    np.testing.assert_allclose(signals["eeg"].data, counts[:3], atol=1e-3)


def test_eeglabs_version_7_3_is_read(tmp_path):
    data = wave(0, 20, 2)
    with h5py.File(path := tmp_path / "a.set", "w", userblock_size=512) as file:

        def put(group, name, value, kind="double"):
            group[name] = value
            group[name].attrs["MATLAB_class"] = np.bytes_(kind)
            return group[name]

        for name, value in {"nbchan": 2, "pnts": 160, "trials": 1, "srate": 80, "xmin": 0, "xmax": 2}.items():
            put(file, name, [[float(value)]])
        put(file, "data", data.T)
        put(file, "event", np.zeros(2, np.uint64)).attrs["MATLAB_empty"] = 1
        texts = [
            put(file.require_group("#refs#"), name, np.uint16([list(name.encode())]).T, "char").ref
            for name in ("Fz", "Oz")
        ]
        file.create_group("chanlocs").attrs["MATLAB_class"] = np.bytes_("struct")
        file["chanlocs"].create_dataset("labels", data=np.array([texts], h5py.ref_dtype).T)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    eeg = read_recording(path).signals["eeg"]
    assert (eeg.channels, eeg.data) == (("Fz", "Oz"), pytest.approx(data, abs=1e-4))


def test_a_nirx_folder_or_its_zip_gives_what_mne_makes_of_it(tmp_path):
    (folder := tmp_path / "nirx").mkdir()
    header = '[GeneralInfo]\nFileName="a"\nDate="Tue, Nov 14, 2023"\nTime="22:13:20.000"\n'
    header += 'Device="NIRScout 16x24"\nNIRStar="15.2"\nSubject=1\n'
    header += '[ImagingParameters]\nSources=1\nDetectors=2\nShortBundles=0\nWavelengths="760\t850"\nSamplingRate=10\n'
    (folder / "a.hdr").write_text(header + '[DataStructure]\nS-D-Key="1-1:1,1-2:2,"\n')
    (folder / "a.inf").write_text('[Subject Demographics]\nName="x"\nAge=30\nGender="F"\n')
    for name in ("a.set", "a.tpl", "a_config.txt", "a.dat", "a.evt"):
        (folder / name).write_text("" if name != "a.evt" else "20\t1\t0\t0\t0\t0\t0\t0\t0\n")
    for seed, name in enumerate(("a.wl1", "a.wl2")):
        np.savetxt(folder / name, wave(1, 0.01, 2, seed, 5).T)
    probes = {
        "coords_s3": [[0.0, 8, 3]],
        "coords_d3": [[3.0, 8, 3], [-3, 8, 3]],
        "coords_c3": [[1.5, 8, 3], [-1.5, 8, 3]],
        "index_c": [[1, 1], [1, 2]],
    }
    savemat(folder / "a_probeInfo.mat", {"probeInfo": {"probes": probes}})
    nirs = mne.preprocessing.nirs
    expected = (
        nirs.beer_lambert_law(nirs.optical_density(mne.io.read_raw_nirx(folder, verbose="error"))).get_data() * 1e6
    )
    for path in (folder, shutil.make_archive("packed", "zip", folder)):
        trial = read_recording(path)
        assert (trial.device, len(trial.events), trial.signals["fnirs"].data) == (
            "NIRx",
            1,
            pytest.approx(expected, abs=1e-4),
        )


def light(distance=0.03):
    info = mne.create_info([f"S1_D{d} {nm}" for d in (1, 2, 3) for nm in (760, 850)], 10, "fnirs_cw_amplitude")
    for row, channel in enumerate(info["chs"]):
        channel["loc"][:10] = [0, 0, 0, 0, 0, 0, distance, 0, 0, (760, 850)[row % 2]]
    return mne.io.RawArray(wave(1, 0.01, 6, digits=6), info, verbose="error")


def test_fnirs_light_is_checked_before_it_is_converted():
    raw = light()
    raw[0, 100:103], raw[2, :], raw[4, 20:60] = np.nan, 0, np.nan
    trial = Trial.from_mne(raw)
    assert np.isnan(trial.signals["fnirs"].data).sum(axis=1).tolist() == [0, 0, 40, 40]
    assert ("0.3 s of missing light" in trial.notes[0], "S1_D2: a wavelength is dead" in trial.notes[1]) == (True, True)
    assert "optodes are 1 mm apart" in Trial.from_mne(light(0.001)).notes[0]
    with pytest.raises(PhysiofuseError, match="have no positions"):
        Trial.from_mne(light(np.nan))


@pytest.mark.parametrize(("unit", "factor"), [("UV", 1), ("uv", 1), ("microV", 1), ("nV", 1e-3), ("mV", 1e3)])
def test_edf_voltages_are_the_same_by_every_route(cli, unit, factor):
    values = wave(0, 20, 2, count=1280)
    path = write_edf("a.edf", {"Cz": values[0] / factor, "EOG": values[1] / factor}, unit=unit)
    assert cli("clean", path, "--out", "a.fif")[0] == 0
    picked = mne.io.read_raw(path, verbose="error").pick("EOG")
    for trial in (read_recording(path), Trial.from_mne(picked), read_recording("a.fif")):
        assert trial.signals["eog"].data[0] == pytest.approx(values[1], abs=0.01)


def test_edf_records_beyond_the_count_two_annotation_signals_and_a_hypnogram(monkeypatch):
    monkeypatch.setattr("physiofuse.io.edf._BLOCK_BYTES", 300)
    signal, marks = edfio.EdfSignal(wave(0, 20)[0], 16, label="Cz"), [edfio.EdfAnnotation(7.25, 1, "film")]
    content = edfio.Edf(
        [signal, edfio.EdfSignal(np.zeros(160), 16, label="spare", digital_range=(0, 9), physical_range=(0, 9))],
        annotations=marks,
    ).to_bytes()
    head = bytearray(content[:1024].replace(b"EDF+C", b"EDF+D"))
    head[236:244] = b"6       "
    Path("a").write_bytes(head + content[1024:])
    trial = read_recording("a")
    assert (trial.signals["eeg"].data[0], trial.events) == (pytest.approx(signal.data, abs=1e-5), ((7.25, 1, "film"),))
    assert "declares 6 data records, and it holds 10" in trial.notes[0]

    first, second = (edfio.Edf([signal], annotations=each)._signals[1] for each in (marks, []))
    second._digital = np.frombuffer(
        b"".join(b"+%d\x14a\x14\0" % (n * 3 // 4 + 2 * (n == 9)) for n in range(10)).ljust(
            second._digital.nbytes, b"\0"
        ),
        np.uint8,
    )
    twice = edfio.Edf([signal])
    twice._set_signals((signal, first, second))
    twice._set_reserved("EDF+D")
    twice.write("b.edf")
    assert read_recording("b.edf").duration == 10

    edfio.Edf([], annotations=marks).write("stages.edf")
    assert (read_recording("stages.edf").signals, read_recording("stages.edf").events) == ({}, ((7.25, 1, "film"),))


def test_a_cut_or_garbled_edf_header_gives_signals_or_our_error():
    content, rng = write_edf("a.edf", {"Cz": wave(0, 20, count=256)[0]}).read_bytes(), np.random.default_rng(0)
    for attempt, place in enumerate(rng.integers(160, 520, 150)):
        Path("a.edf").write_bytes(
            content[:place] + (bytes([rng.choice(list(b"09-., e\0"))]) + content[place + 1 :]) * bool(attempt % 8)
        )
        try:
            assert read_recording("a.edf").device == "EDF"
        except PhysiofuseError as error:
            assert "a.edf" in str(error)  # noqa: PT017

"""`data.sync`. The wrist device starts 30 s after the chest's, and its skin conductance steps up 100 s into that."""

import datetime

import edfio
import numpy as np
import pytest

import physiofuse
from physiofuse import PhysiofuseError, Signal, Trial
from tests.bodies import START, beat_times, wave, write_e4
from tests.support import configure


def write_study(folder, subjects=1, drift_ppm=0, late=30, start=START + 30):
    rows = ["path,subject,trial,label,onset,duration"]
    for subject in range(subjects):
        beats = beat_times(300, seed=subject)
        ecg = edfio.EdfSignal(wave("ecg", beats, 200, 128, subject).data[0].astype(float), 128, label="ECG")
        moment = datetime.datetime.fromtimestamp(START, datetime.UTC)
        chest = edfio.Edf([ecg], recording=edfio.Recording(startdate=moment.date()), starttime=moment.time())
        chest.write(folder / f"z{subject}.edf")
        times = late + np.arange(4 * 200) / 4 * (1 + drift_ppm / 1e6)
        eda = 2 + 3 * (times >= 100) + 0.01 * np.random.default_rng(subject).normal(size=len(times))
        pulse = wave("bvp", (beats - late) / (1 + drift_ppm / 1e6), 200, 64, subject)
        write_e4(folder / f"e4_{subject}", {"bvp": pulse, "eda": Signal(eda, 4, ["EDA"])}, start=start)
        for trial, label, onset in ((1, "rest", 70), (2, "task", 100)):
            rows += [f"z{subject}.edf,s{subject},{trial},{label},{onset},30", f"e4_{subject},s{subject},{trial},,,"]
    (folder / "trials.csv").write_text("\n".join(rows))
    return "data=manifest", f"data.root={folder / 'trials.csv'}"


def trials(*overrides):
    return [item for item in configure(*overrides).data.trials() if isinstance(item, Trial)]


@pytest.mark.parametrize(("rule", "drift_ppm", "start"), [("clock", 0, START + 30), ("signals", 900, START - 3600)])
def test_times_count_in_the_file_that_is_listed_first(tmp_path, rule, drift_ppm, start):
    rest, task = trials(*write_study(tmp_path, drift_ppm=drift_ppm, start=start), f"data.sync={rule}")
    assert (rest.duration, task.duration) == (30, 30)
    assert (rest.signals["eda"].data[0, :-3].max() < 2.2, task.signals["eda"].data[0, 3:].min() > 4.8) == (True, True)
    assert physiofuse.sync(
        Trial({"ecg": task.signals["ecg"]}), Trial({"bvp": task.signals["bvp"]})
    ).offset == pytest.approx(0, abs=0.03)


def test_time_that_a_device_did_not_record_is_missing(tmp_path):
    rest, _ = trials(*write_study(tmp_path, late=80, start=START + 80), "data.sync=clock")
    assert np.isnan(rest.signals["eda"].data[0]).tolist() == [True] * 40 + [False] * 80


def test_a_run_records_each_correction_and_its_model_applies_the_rule(tmp_path):
    overrides = ("experiment=baseline/features", "data.sync=signals", "data.modalities=[ecg,eda]", "protocol.folds=2")
    run = physiofuse.train(*write_study(tmp_path, 4), *overrides)
    assert run.tables["sync"][["subject", "reference", "file"]].iloc[3].tolist() == ["s3", "z3.edf", "e4_3"]
    assert [row["offset"] for row in run.metrics["data"]["sync"]] == pytest.approx([30] * 4, abs=0.03)
    assert "travel time" in " ".join(run.metrics["data"]["notes"])
    write_study(tmp_path, late=55)
    assert physiofuse.load(run.folder).predict("trials.csv")["predicted"].tolist() == ["rest"] * 3 + ["task"] * 3


def test_a_start_without_a_zone_that_lies_whole_hours_off_needs_its_zone(tmp_path):
    data, manifest = write_study(tmp_path, start=START - 3600 + 30), tmp_path / "trials.csv"
    with pytest.raises(PhysiofuseError, match=r"z0\.edf states no time zone. Add a time_zone column"):
        trials(*data, "data.sync=clock")
    header, *lines = manifest.read_text().splitlines()
    for zone in ("Africa/Lagos", "UTC+1", "+01:00"):  # in every row: the E4's own time has a zone already
        manifest.write_text("\n".join([f"{header},time_zone", *(f"{line},{zone}" for line in lines)]))
        rest, task = (trial.signals["eda"].data for trial in trials(*data, "data.sync=clock"))
        assert (rest.max() < 2.2, task.min() > 4.8) == (True, True)
    manifest.write_text(manifest.read_text().replace("+01:00", "Berlin"))
    with pytest.raises(PhysiofuseError, match="line 2: 'Berlin' is no time zone"):
        trials(*data, "data.sync=clock")


def test_clocks_that_cannot_be_right_are_errors(tmp_path):
    data, manifest = write_study(tmp_path, start=START + 1500), tmp_path / "trials.csv"
    with pytest.raises(PhysiofuseError, match=r"line 3: by start times.*covers 1500.0 to.*time zones"):
        trials(*data, "data.sync=clock")
    manifest.write_text(manifest.read_text().replace("e4_0,s0,1,,,", "e4_0,s0,1,,40,"))
    with pytest.raises(PhysiofuseError, match="line 3: its onset differs"):
        trials(*data, "data.sync=clock")
    (tmp_path / "plain.csv").write_text("time,EMG\n" + "".join(f"{n / 100},{n % 7}\n" for n in range(300)))
    manifest.write_text("path,subject,trial,label\nz0.edf,a,1,x\nplain.csv,a,1,x\n")
    with pytest.raises(PhysiofuseError, match=r"plain\.csv states no start time"):
        trials(*data, "data.sync=clock")

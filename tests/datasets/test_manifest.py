import shutil

import numpy as np
import pytest

import physiofuse
from physiofuse import PhysiofuseError, Trial
from tests.support import QUICK, SITES, configure, named, noise, write_edf

CLEAN = """path,subject,trial,label,onset,duration,sfreq
rec/a.edf,01,1,None,0.5,4,
rec/a.csv,01,1,None,1.5,4,50
rec/a.edf,01,2,NA,5,4,
rec/a.csv,01,2,,6,4,50
rec/é.edf,Zoë,1,NA,0,3.5,
"""
SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "german excel": CLEAN.replace(",", ";").replace(".5", ",5").replace("/", "\\").encode("cp1252"),
    "header case and spaces": CLEAN.replace("path,subject", " Path , SUBJECT ").replace("onset", "Onset (s)").encode(),
    "title, comments, empty rows": ("Pilot, path A\n# v2\n" + CLEAN.replace("\n", "\n,,,,,,\n\n# note, 1\n")).encode(),
    "padded cells": CLEAN.replace(",", " ,\xa0").encode(),
    "decomposed accents": CLEAN.replace("é", "e\u0301").replace("ë", "e\u0308").encode(),
    "windows case": CLEAN.replace("rec/a.edf", "REC\\A.EDF").encode(),
    "rows reversed": "\n".join(CLEAN.splitlines()[:1] + CLEAN.splitlines()[:0:-1]).encode(),
    "two files joined": (CLEAN.replace("rec/é", CLEAN.splitlines()[0] + "\nrec/é")).encode(),
}


@pytest.fixture
def manifest(tmp_path):
    write_edf(tmp_path / "rec/a.edf", {"Cz": np.arange(1280) / 128})
    write_edf(tmp_path / "rec/é.edf", named(noise(0, ["Cz"])))
    np.savetxt(tmp_path / "rec/a.csv", np.arange(500) / 50, header="EMG", comments="")

    def read(content, *overrides):
        (tmp_path / "trials.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        items = configure("data=manifest", "data.root=trials.csv", *overrides).data.trials()
        return [item for item in items if isinstance(item, Trial)]

    return read


@pytest.mark.parametrize("how", SAVED)
def test_however_a_manifest_was_saved_it_gives_the_same_trials(manifest, how):
    trials = manifest(SAVED[how])
    assert [(t.subject, t.id, t.label, t.duration) for t in trials] == [
        ("01", "1", "None", 4),
        ("01", "2", "NA", 4),
        ("Zoë", "1", "NA", 3.5),
    ]
    starts = {name: (signal.sfreq, round(float(signal.data[0, 0]), 2)) for name, signal in trials[0].signals.items()}
    assert starts == {"eeg": (128, 0.5), "emg": (50, 1.5)}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Zoë", "1", "line 6: subject '1' looks like '01' on line 2"),
        ("Zoë,1,NA", "Zoë,1,na", "label 'na' looks like 'NA'"),
        ("01,2,,6", "01,2,None,6", "line 5: trial 2 of subject 01 has label 'None' here and 'NA' on line 4"),
        ("Zoë,1,NA", "Zoë,1,", "line 6: label is empty"),
        ("onset", "onest", "column onest. Name it onset"),
        ("onset", "onset (ms)", "Name it onset if it is that, in seconds"),
        ("subject", "person", "has no column subject"),
        ("0.5,4", "half,4", "line 2: onset is 'half'"),
        ("0.5,4", "0,5,4,x", "line 2: it has 9 cells under 7 headers"),
        ("0.5,4", "8,4", "line 2: it asks for 8 to 12 s.*lasts 10 s"),
        ("0.5,4", "NaN,4", "line 2: onset is empty, though other rows"),
        ("rec/é.edf", "#REF!", "line 6: .*does not exist"),
        ("0.5,4", "-1,4", "line 2: onset is -1"),
        ("1.5,4,50", "1.5,4,", r"line 3: .*a\.csv has no time column"),
        ("rec/é", "rec/b", r"line 6: .*b\.edf does not exist"),
        ("rec/é", "rec/a", r"a\.edf of subject Zoë is the same recording as a\.edf of subject 01"),
        ("rec/é", "rec/copy", r"copy\.edf of subject Zoë is the same recording"),
        ("rec/a.csv,01,1,None,1.5,4,50", "rec/a.edf,01,1,None,1.5,4,", "already has eeg Cz"),
    ],
)
def test_a_mistake_is_named_with_its_line(manifest, tmp_path, old, new, message):
    shutil.copy(tmp_path / "rec/a.edf", tmp_path / "rec/copy.edf")
    with pytest.raises(PhysiofuseError, match=message):
        manifest(CLEAN.replace(old, new))


def test_ratings_baselines_and_modalities(manifest):
    header = "path,subject,Valence,onset,duration,baseline_onset,baseline_duration,modality\n"
    trials = manifest(header + "rec/a.edf,a,5,3,2,1,2,gsr\nrec/a.edf,a,5.5,6,2,,,gsr\n", "data.target=valence")
    assert [(trial.id, trial.label) for trial in trials] == [("a@3", "low"), ("a@6", "high")]
    assert trials[0].baseline["eda"].data[0, [0, -1]] == pytest.approx([1, 3], abs=0.01)


def study(tmp_path, change=lambda number, channels: channels):
    lines = ["path,subject,label"]
    for number in range(8):
        write_edf(tmp_path / f"{number}.bdf", change(number, named(noise(number), noise(number + 9, ["EMG"]))))
        lines.append(f"{number}.bdf,s{number // 2},{'ab'[number % 2]}")
    (tmp_path / "trials.csv").write_text("\n".join(lines))
    return ("experiment=baseline/logreg", "data=manifest", "data.root=trials.csv", *QUICK)


def test_channels_are_matched_by_name_across_files(tmp_path):
    def respell(number, channels):
        names = list(channels)[:: -1 if number % 3 else 1]
        return {f"EEG {name.upper()}-REF" if number % 2 and name in SITES else name: channels[name] for name in names}

    plain = physiofuse.train(*study(tmp_path)).predictions
    assert physiofuse.train(*study(tmp_path, respell)).predictions["p_a"].tolist() == plain["p_a"].tolist()


def test_missing_flat_and_odd_channels_follow_the_policy_and_are_reported(tmp_path, cli):
    def damage(number, channels):
        if number == 0:
            channels["Pz"] = channels.pop("O1")
        channels |= {"Cz": np.zeros(1280)} if number == 3 else {"EMG": np.zeros(1280)} if number == 5 else {}
        return channels

    run = physiofuse.train(*study(tmp_path, damage))
    assert np.isfinite(run.predictions["p_a"]).sum() == 7
    assert run.metrics["data"]["notes"] == [
        "Skipped 1 (trial 5 of subject s2): every emg channel is flat or mostly missing.",
        "trial 0 of subject s0: eeg O1: flat or missing, rebuilt from the other channels",
        "trial 0 of subject s0: eeg Pz: not among the channels in use",
        "trial 3 of subject s1: eeg Cz: flat or missing, rebuilt from the other channels",
    ]
    status, out, _ = cli("inspect", "trials.csv")
    assert status == 0
    assert all(text in out for text in ("8 trials of 4 subjects", "50%", "Cz: flat", "missing from some trials"))


def test_nan_runs_never_reach_a_loss(tmp_path):
    lines = ["path,subject,label,sfreq"]
    for number in range(4):
        data = noise(number, "abc", 30, 64).data.T
        data[100:120, 0], data[700:1200, :] = np.nan, np.nan if number == 0 else data[700:1200]
        np.savetxt(tmp_path / f"{number}.csv", data, delimiter=",", header="EMG1,EMG2,EDA", comments="")
        lines.append(f"{number}.csv,s{number // 2},{'ab'[number % 2]},64")
    (tmp_path / "trials.csv").write_text("\n".join(lines))
    run = physiofuse.train("data=manifest", "data.root=trials.csv", "refit=false", *QUICK)
    assert np.isfinite(run.tables["curves"]["train_loss"]).all()
    assert run.predictions.query("trial == '0'")["start"].tolist() == [0, 20]
    assert np.isfinite(run.predictions["p_a"]).sum() == 11


def test_overlapping_trials_are_a_leak_unless_subjects_are_held_out(tmp_path):
    overrides = study(tmp_path)
    rows = [f"{2 * s}.bdf,s{s},{'ab'[t % 2]},{t},4" for s in range(4) for t in range(4)]
    (tmp_path / "trials.csv").write_text("\n".join(["path,subject,label,onset,duration", *rows]))
    assert physiofuse.train(*overrides).metrics["protocol"]["leaks"] == []
    assert "overlap in 0.bdf" in physiofuse.train(*overrides, "protocol=trial_kfold").metrics["protocol"]["leaks"][0]


def test_inspect_lists_every_unreadable_file_and_fails(tmp_path, cli):
    study(tmp_path)
    (tmp_path / "1.bdf").unlink()
    (tmp_path / "2.bdf").write_text("junk")
    status, out, err = cli("inspect", "trials.csv")
    assert (status, "1.bdf" in out, "2.bdf" in out, "1 more" in err) == (1, True, True, True)


def test_a_channel_setting_that_fits_no_device_is_reported(tmp_path, cli):
    write_edf(tmp_path / "cap.edf", named(noise(0)))
    write_edf(tmp_path / "arm.edf", named(noise(1, ["Aux"])))
    (tmp_path / "trials.csv").write_text("path,subject,trial\ncap.edf,s,1\narm.edf,s,1")
    out = cli("inspect", "trials.csv", "--channel", "Aux=emg", "--channel", "EXG9=eog")[1]
    assert ("no channel is named EXG9" in out, "no channel is named Aux" in out) == (True, False)


def test_a_recording_in_place_of_the_manifest_is_named_as_binary(tmp_path, cli):
    write_edf(tmp_path / "cap.edf", named(noise(0, seconds=60)))
    assert "cap.edf holds binary data" in cli("train", "data=manifest", "data.root=cap.edf")[2]


def test_real_recordings_from_two_devices(real_data):
    grasp = ("data=manifest", f"data.root={real_data / 'grasp/trials.csv'}", "refit=false")
    run = physiofuse.train("experiment=baseline/logreg", *grasp, "data.modalities=[emg]")
    assert run.metrics["trial"]["balanced_accuracy"] >= 0.8
    assert len(physiofuse.train("experiment=aligned_fusion", *grasp, *QUICK).predictions) == 99

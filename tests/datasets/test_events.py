"""One simulated study of eyes open and shut, marked in each of the ways that labs use."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import edfio
import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest

import physiofuse
from physiofuse import PhysiofuseError, Trial
from physiofuse.experiments.run import read_corpus
from physiofuse.signals.contents import Event
from tests.support import configure, noise, prepare

SITES = ["Fp1", "Fp2", "C3", "C4", "O1", "O2"]
MARKS = [(1, 3, "calibrate"), (5, 6, "open"), (12, 6, "shut"), (19, 6, "shut"), (26, 6, "open")]
LABELS = {"open": "awake", "shut": "drowsy"}
EVENTS = "+data.events={open:awake,shut:drowsy}"
RUN = ("experiment=baseline/logreg", "protocol.folds=2", "refit=false")
VISITS = [(subject, session) for subject in ("01", "02", "03", "04") for session in "ab"]


def recording(seed, marks=MARKS):
    """Its samples are whole tenths of a microvolt, which each format holds exactly."""
    data, time = noise(seed, SITES, 34).data, np.arange(34 * 128) / 128
    for onset, duration, text in MARKS:
        data[4:] += (text == "shut") * 15 * np.sin(20 * np.pi * time) * (abs(time - onset - duration / 2) < 3)
    raw = mne.io.RawArray(data.astype(float).round(1) * 1e-6, mne.create_info(SITES, 128, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(*zip(*marks, strict=True)))


def save(raw, path):
    if path.suffix == ".fif":
        return raw.save(path, fmt="double", verbose="error")
    scale = {"physical_dimension": "uV", "physical_range": (-3276.8, 3276.7)}
    signals = [edfio.EdfSignal(row * 1e6, 128, label=n, **scale) for n, row in zip(SITES, raw.get_data(), strict=True)]
    return edfio.Edf(signals, annotations=[edfio.EdfAnnotation(*mark) for mark in MARKS]).write(path)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("study")
    short, long = ["path,subject,session"], ["path,subject,session,onset,duration,label"]
    for number, (subject, session) in enumerate(VISITS):
        raw, name = recording(number), f"{subject}{session}{'_raw.fif' if number % 2 else '.edf'}"
        save(raw, root / name)
        short.append(f"{name},{subject},{session}")
        long += [f"{short[-1]},{onset},{duration},{LABELS[text]}" for onset, duration, text in MARKS[1:]]
        path = mne_bids.BIDSPath(subject, session, "eyes", root=root / "bids", datatype="eeg")
        mne_bids.write_raw_bids(raw, path, format="BrainVision", allow_preload=True, verbose="error")
    (root / "files.csv").write_text("\n".join(short))
    (root / "periods.csv").write_text("\n".join(long))
    people = pd.read_csv(root / "bids/participants.tsv", sep="\t", keep_default_na=False)
    people.assign(group=["ill", "well", "ill", "n/a"]).to_csv(root / "bids/participants.tsv", sep="\t", index=False)
    return root


def trials_of(*overrides):
    return [item for item in configure(*overrides).data.trials() if isinstance(item, Trial)]


def one_file(raw, name="a_raw.fif"):
    raw.save(name, verbose="error")
    Path("files.csv").write_text(f"path,subject\n{name},ann")
    return "data=manifest", "data.root=files.csv"


def test_events_listed_periods_and_bids_give_the_same_predictions(study):
    listed = physiofuse.train(*RUN, "data=manifest", f"data.root={study / 'periods.csv'}")
    marked = physiofuse.train(*RUN, "data=manifest", f"data.root={study / 'files.csv'}", EVENTS)
    bids = physiofuse.train(*RUN, "data=bids", f"data.root={study / 'bids'}", EVENTS)
    assert listed.metrics["trial"]["balanced_accuracy"] == 1
    assert list(listed.predictions["session"][:8]) == list("aaaabbbb")
    pd.testing.assert_frame_equal(marked.predictions, listed.predictions)
    pd.testing.assert_frame_equal(*(run.predictions.drop(columns="trial") for run in (bids, listed)), atol=1e-5)


def test_a_name_that_matches_nothing_lists_the_events_found(study):
    with pytest.raises(PhysiofuseError, match=r"named 'closed'.*'open' \(16\), 'shut' \(16\), 'calibrate' \(8\)"):
        trials_of("data=manifest", f"data.root={study / 'files.csv'}", "+data.events={open:a,closed:b}")
    with pytest.raises(PhysiofuseError, match=r"no column label.*data\.events"):
        trials_of("data=manifest", f"data.root={study / 'files.csv'}")


def test_a_period_and_a_baseline_are_cut_around_their_events():
    raw = recording(0)
    trials = trials_of(*one_file(raw), EVENTS, "data.event_period=[-1,2]", "data.baseline_event=calibrate")
    assert [trial.label for trial in trials] == ["awake", "drowsy", "drowsy", "awake"]
    assert trials[1].signals["eeg"].data == pytest.approx(raw.get_data(tmin=11, tmax=14) * 1e6, abs=1e-3)
    assert trials[1].baseline["eeg"].data == pytest.approx(raw.get_data(tmin=1, tmax=4) * 1e6, abs=1e-3)


def test_trigger_codes_are_events_which_need_a_period():
    codes = np.zeros((1, 34 * 128))
    codes[0, [640, 1536, 2432]] = 7, 9, 7
    trigger = mne.io.RawArray(codes, mne.create_info(["STI 014"], 128, "stim"), verbose="error")
    data = *one_file(recording(0).set_annotations(None).add_channels([trigger])), "+data.events={7:left,9:right}"
    trials = trials_of(*data, "data.event_period=[0,4]")
    assert [(trial.onset, trial.label) for trial in trials] == [(5, "left"), (12, "right"), (19, "left")]
    with pytest.raises(PhysiofuseError, match=r"data\.event_period"):
        trials_of(*data)


def test_trials_that_overlap_are_never_on_both_sides_of_a_split():
    marks = [(start + shift, 4, text) for start in range(0, 28, 7) for shift, text in ((0, "open"), (2, "shut"))]
    config = configure(*RUN, *one_file(recording(0, marks)), EVENTS, "protocol=within_subject", "protocol.folds=4")
    table = read_corpus(config).examples.table
    for split in config.protocol.splits(table, 0):
        sides = [set(table["onset"][rows] // 7) for rows in (split.train, split.validation, split.test)]
        assert sorted(stretch for side in sides for stretch in side) == [0, 1, 2, 3]


def test_what_happens_in_a_period_marked_bad_changes_no_feature():
    def features(level, *overrides):
        raw = recording(0, [*MARKS, (14, 1, "BAD_move")])
        raw[0, 14 * 128 + 8 : 15 * 128 - 8] = level * np.random.default_rng(0).normal(size=112)
        examples = read_corpus(configure(*RUN, *one_file(raw, f"{level}{len(overrides)}_raw.fif"), EVENTS, *overrides))
        return examples.examples.means(["eeg"])

    assert features(1e-5) == pytest.approx(features(1e-4), nan_ok=True)
    off = "preprocess.mask_bad=false"
    assert features(1e-5, off) != pytest.approx(features(1e-4, off), abs=0.01)


def test_a_bad_period_neither_ends_a_baseline_nor_changes_its_level():
    def features(level):
        raw = recording(0, [(0, 0, "calibrate"), (1, 2, "BAD_move"), *MARKS[1:]])
        raw[0, 128 + 8 : 3 * 128 - 8] = level * np.random.default_rng(0).normal(size=240)
        data = *one_file(raw, f"{level}_raw.fif"), EVENTS, "data.baseline_event=calibrate"
        assert trials_of(*data)[0].baseline["eeg"].duration == 5
        return read_corpus(configure(*RUN, *data, "scaling=baseline")).examples.means(["eeg"])

    assert features(1e-5) == pytest.approx(features(1e-3))


def test_a_gap_counts_once_however_many_modalities_share_it():
    signals = {"eeg": noise(0, seconds=8), "emg": noise(1, ["EMG"], 8), "eog": noise(2, ["EOG"], 8)}
    gaps = prepare(Trial(signals, events=(Event(3, 1, "BAD_move"),))).gaps
    assert np.diff(gaps).sum() == pytest.approx(1, abs=0.1)


def test_markers_that_two_devices_recorded_make_one_trial_each():
    recording(0).save("a_raw.fif", verbose="error")
    late = recording(1, [(onset + 0.008, *rest) for onset, *rest in MARKS]).pick(["O1"])
    late.rename_channels({"O1": "EMG"}).set_channel_types({"EMG": "emg"}).save("b_raw.fif", verbose="error")
    Path("files.csv").write_text("path,subject,trial\na_raw.fif,ann,1\nb_raw.fif,ann,1")
    trials = trials_of("data=manifest", "data.root=files.csv", EVENTS)
    assert [(trial.onset, *trial.signals) for trial in trials] == [(mark[0], "eeg", "emg") for mark in MARKS[1:]]


def epochs_of(raw, names=("open", "shut"), **options):
    codes = {name: n + 1 for n, name in enumerate(names)}
    events, _ = mne.events_from_annotations(raw, codes, regexp=None, verbose="error")
    options |= {"baseline": None, "preload": True, "reject_by_annotation": False, "verbose": "error"}
    return mne.Epochs(raw, events, codes, -0.5, 4.5 - 1 / 128, **options)


def test_epochs_that_share_samples_stay_together_though_they_come_by_condition():
    marks = [(start + shift, 0, text) for start in range(1, 28, 8) for shift, text in ((0, "open"), (2, "shut"))]
    epochs = epochs_of(recording(0, marks))
    config = configure(*RUN, "data=memory")
    held = config.data.holding({"ann": [epochs["open"], epochs["shut"].apply_baseline((None, 0), verbose="error")]})
    table = read_corpus(config.replace(data=held)).examples.table
    assert table.groupby("block")["onset"].apply(lambda onsets: sorted(set(onsets))).tolist() == [
        [start, start + 2] for start in range(1, 28, 8)
    ]


def test_a_class_named_bad_is_a_class_and_a_bad_period_in_an_epoch_is_one():
    raw = recording(0, [(5, 5, "good"), (12, 5, "bad"), (20, 5, "good"), (21, 1, "BAD_move")])
    epoched = one_file(epochs_of(raw, ["good", "bad"]), "a-epo.fif")
    trials = trials_of(*epoched)
    assert [(t.label, t.bad_periods().tolist()) for t in trials] == [("good", []), ("bad", []), ("good", [[1.5, 2.5]])]
    with pytest.raises(PhysiofuseError, match="cut into epochs already"):
        trials_of(*epoched, "+data.events={good:a,bad:b}", "data.event_period=[0,2]")
    trials = trials_of(*one_file(raw), "+data.events={good:a,bad:b}")
    assert [(t.label, t.bad_periods().tolist()) for t in trials] == [("a", []), ("b", []), ("a", [[1, 2]])]


def test_each_epoch_is_a_trial_from_a_file_and_from_memory():
    epochs = epochs_of(recording(0))
    held = [*configure("data=memory").data.holding({"ann": epochs}).trials()]
    for trials in (trials_of(*one_file(epochs, "a-epo.fif")), held):
        assert [trial.label for trial in trials] == ["open", "shut", "shut", "open"]
        assert np.stack([t.signals["eeg"].data for t in trials]) == pytest.approx(epochs.get_data() * 1e6, abs=1e-3)


@pytest.mark.parametrize(
    ("target", "labels"),
    [("trial_type", [text for *_, text in MARKS] * 8), ("task", ["eyes"] * 8), ("group", ["ill"] * 2 + ["well"] * 2)],
)
def test_bids_labels_come_from_events_the_task_or_the_participants(study, target, labels):
    trials = trials_of("data=bids", f"data.root={study / 'bids'}", f"data.target={target}")
    assert [trial.label for trial in trials] == labels + ["ill"] * 2 * (target == "group")


def test_bids_channel_types_bad_channels_and_physio_files_are_honoured(tmp_path):
    raw = recording(0).rename_channels({"Fp1": "EXT1"}).set_channel_types({"EXT1": "eog"})
    raw.info["bads"] = ["C3"]
    path = mne_bids.BIDSPath("01", task="eyes", run=2, root=tmp_path / "bids", datatype="eeg")
    mne_bids.write_raw_bids(raw, path, format="BrainVision", allow_preload=True, verbose="error")
    stem = path.directory / "sub-01_task-eyes_run-2_physio"
    ramp = pd.Series(5 + (np.arange(400) / 10 - 2.5) / 10)  # a tenth of the EEG's time, over 5
    ramp.to_csv(f"{stem}.tsv.gz", index=False, header=False)
    about = {"SamplingFrequency": 10, "StartTime": -2.5, "Columns": ["eda"], "eda": {"Units": "uS"}}
    Path(f"{stem}.json").write_text(json.dumps(about))
    trial = trials_of("data=bids", "data.root=bids", EVENTS)[1]
    assert trial.id == "task-eyes_run-2@12"
    assert trial.signals["eog"].channels == ("EXT1",)
    assert "C3" in " ".join(trial.notes)
    assert trial.signals["eda"].data[0] == pytest.approx(5 + (12 + np.arange(60) / 10) / 10, abs=1e-3)


def test_trials_in_memory_give_what_their_files_give_and_the_folder_says_so(study):
    held = [
        replace(Trial.from_mne(recording(number), subject=subject, session=session), id="eyes")
        for number, (subject, session) in enumerate(VISITS)
    ]
    run = physiofuse.train(*RUN, EVENTS, trials=held)
    listed = physiofuse.train(*RUN, "data=manifest", f"data.root={study / 'periods.csv'}")
    pd.testing.assert_frame_equal(*(each.predictions.drop(columns="trial") for each in (run, listed)), atol=1e-5)
    assert run.metrics["data"]["name"] == "memory"
    with pytest.raises(PhysiofuseError, match="no subject"):
        physiofuse.train(*RUN, trials=[recording(0)])


def test_a_participant_with_two_labels_is_refused(study):
    shutil.copytree(study / "bids", "bids")
    Path("bids/participants.tsv").write_text("participant_id\tgroup\nsub-01\till\nsub-01\twell\n")
    with pytest.raises(PhysiofuseError, match="line 3: sub-01 has another group"):
        trials_of("data=bids", "data.root=bids", "data.target=group")


def test_a_run_without_the_events_that_hold_its_labels_is_named(study):
    shutil.copytree(study / "bids", "bids")
    Path("bids/sub-01/ses-a/eeg/sub-01_ses-a_task-eyes_events.tsv").unlink()
    with pytest.raises(PhysiofuseError, match=r"sub-01_ses-a.*has no _events\.tsv"):
        trials_of("data=bids", "data.root=bids", "data.target=value")


def test_inspect_says_how_to_name_a_study_with_its_keys(study, cli):
    assert all(words in cli("inspect", study / "bids")[1] for words in ("data=bids", "of 4 subjects"))
    assert "data=manifest data.root=" in cli("inspect", study / "files.csv", EVENTS)[2]
    assert "32 trials of 4 subjects" in cli("inspect", "data=manifest", f"data.root={study / 'files.csv'}", EVENTS)[1]

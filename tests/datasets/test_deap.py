import os
import pickle

import numpy as np
import pytest

import physiofuse
from physiofuse import PhysiofuseError, Trial
from physiofuse.datasets.base import Caution, Skipped
from physiofuse.experiments.run import read_corpus
from tests import replicas
from tests.replicas import GENEVA, deap_ratings, deap_signals, presentation, write_deap, write_deap_raw, write_sheet
from tests.support import QUICK, configure


def items(root, *overrides, kind=Trial):
    found = configure("data=deap", f"data.root={root}", *overrides).data.trials()
    return [item for item in found if isinstance(item, kind)]


def test_the_replica_is_a_python_2_pickle():
    content = replicas.python2_pickle({"data": np.array([-1.5, 2.0])})
    with pytest.raises(UnicodeDecodeError):
        pickle.loads(content)
    assert pickle.loads(content, encoding="latin1")["data"].tolist() == [-1.5, 2.0]


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("style", ["python2", 0, 2, 4, 5, "matlab"])
def test_trial_channel_unit_and_label_land_in_their_places(tmp_path, style, order):
    data = np.zeros((40, 40, 400), order=order)
    data[..., 384:] = -(100 * np.arange(1, 41)[:, None, None] + np.arange(40)[:, None])
    write_deap(tmp_path, 3, data, deap_ratings(3), style)
    trial = items(tmp_path, "data.target=dominance")[6]
    assert (trial.subject, trial.id, trial.duration) == ("s03", "7", 16 / 128)
    assert trial.signals["eeg"].channels == tuple(GENEVA.split())
    assert {name: ((-s.data[:, 0] - 700).tolist()[-2:], s.unit) for name, s in trial.signals.items()} == {
        "eeg": ([30, 31], "uV"),
        "eog": ([32, 33], "uV"),
        "emg": ([34, 35], "uV"),
        "eda": ([36], "ohm"),
        "resp": ([37], "a.u."),
        "bvp": ([38], "a.u."),
        "temp": ([39], "degC"),
    }
    assert trial.baseline["eda"].data.tolist() == [[0] * 384]
    assert list(trial.ratings.values()) == deap_ratings(3)[6].tolist()
    assert trial.label == ("high" if deap_ratings(3)[6, 2] > 5 else "low")


@pytest.mark.parametrize(
    ("rule", "labels"),
    [
        ("data.ties=low", "low low low high high high"),
        ("data.ties=high", "low low high high high high"),
        ("data.threshold=[4,6]", "low low medium medium medium high"),
    ],
)
def test_thresholds_and_ties(tmp_path, rule, labels):
    write_deap(tmp_path, 1, deap_signals(1, 6, 1), np.repeat([[1], [4], [5], [5.01], [6], [9.0]], 4, axis=1))
    assert " ".join(trial.label for trial in items(tmp_path, rule)) == labels


def test_the_altered_copy_is_noticed_and_the_sheet_restores_it_by_id(tmp_path):
    true = deap_ratings(2)
    altered = true.copy()
    both = (true[:, :2] > 5).all(axis=1)
    altered[both, :2] = 9 - true[both, :2]
    root = write_deap(tmp_path / "data_preprocessed_python", 2, deap_signals(2, 40, 1), altered)
    write_sheet(tmp_path / "metadata_csv" / "participant_ratings.csv", [1, 2])
    assert "data.labels=csv" in items(root, kind=Caution)[0].text
    assert [trial.ratings["valence"] for trial in items(root, "data.labels=csv")] == true[:, 0].tolist()

    write_deap(root, 2, deap_signals(2, 40, 1), true)
    assert not items(root, kind=Caution)
    write_deap(root, 2, deap_signals(2, 40, 1), true[::-1].copy())
    with pytest.raises(PhysiofuseError, match="another dominance or liking for video 1"):
        items(root, "data.labels=csv")


def test_stray_files_are_ignored_and_a_root_too_high_is_searched(tmp_path):
    root = replicas.deap_set(tmp_path / "deap" / "data_preprocessed_python", 1)
    for name in (".DS_Store", "._s01.dat", "s02.dat.zip", "s01_eeglab.mat"):
        (root / name).write_text("junk")
    assert len(items(tmp_path)) == 6
    replicas.deap_set(tmp_path / "deap" / "backup", 1)
    with pytest.raises(PhysiofuseError, match="more than once"):
        items(tmp_path)


def test_an_empty_root_gives_the_layout_and_the_source(tmp_path):
    with pytest.raises(PhysiofuseError, match=r"Expected s01\.dat.*qmul"):
        items(tmp_path)


@pytest.mark.parametrize("payload", [os.mkdir, eval, np.load])
def test_a_pickle_that_names_any_other_global_is_refused_unrun(tmp_path, payload):
    class Call:
        def __reduce__(self):
            return payload, ("ran",)

    (tmp_path / "s01.dat").write_bytes(pickle.dumps({"data": Call(), "labels": np.ones(4)}))
    with pytest.raises(PhysiofuseError, match=rf"s01\.dat was refused: it names \w+\.{payload.__name__}"):
        items(tmp_path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "content",
    [
        pickle.dumps({"data": np.array([None]), "labels": np.ones(4)}),
        pickle.dumps({"data": np.ones(9), "labels": np.ones(4)})[:-40],
        b"\x80\x05\x96" + (2**50).to_bytes(8, "little"),
        b"\x80\x02Nr\xff\xff\xff\x7f.",
    ],
    ids=["objects", "truncated", "declares a petabyte", "huge memo"],
)
def test_a_damaged_pickle_is_named(tmp_path, content):
    (tmp_path / "s01.dat").write_bytes(content)
    with pytest.raises(PhysiofuseError, match=r"s01\.dat (is damaged|has no numeric array)"):
        items(tmp_path)


@pytest.mark.parametrize(
    ("participant", "layout"),
    [(1, {}), (23, {}), (24, {}), (28, {"lost": (24, 25, 26)}), (29, {}), (22, {"trials": 2, "sfreq": 512})],
)
def test_raw_files_of_both_sites(tmp_path, participant, layout):
    write_deap_raw(tmp_path / "data_original", participant, **layout)
    count = layout.get("trials", 40)
    write_sheet(tmp_path / "participant_ratings.csv", [participant], count)
    trials = items(tmp_path)
    shown = np.delete(presentation(participant, count), np.array(layout.get("lost", []), int) - 1)
    assert [int(trial.id) for trial in trials] == shown.tolist()
    for trial in trials:
        assert trial.duration == 60
        assert (100 * int(trial.id) + np.arange(32) == trial.signals["eeg"].data.T).all()
        assert (np.arange(32) == trial.baseline["eeg"].data.T).all()
        assert trial.ratings["arousal"] == deap_ratings(participant, count)[int(trial.id) - 1, 1]
    first = {name: signal.data[:, 0].tolist() for name, signal in trials[0].signals.items() if name != "eeg"}
    assert first == {"eog": [-3, -7], "emg": [-11, -15], "eda": [5], "resp": [7], "bvp": [8], "temp": [33]}
    assert not np.isinf(trials[0].signals["eda"].data).any()
    assert ("negative" in "".join(trials[0].notes)) == (participant <= 22)


def test_onsets_that_cannot_be_placed_are_skipped_not_paired_by_count(tmp_path):
    write_deap_raw(tmp_path, 28, lost=(21, 22, 23))
    write_sheet(tmp_path / "participant_ratings.csv", [28])
    assert not items(tmp_path)
    assert "37 video onsets cannot be placed" in items(tmp_path, kind=Skipped)[0].reason


def test_a_status_channel_without_events_is_an_error(tmp_path):
    write_deap_raw(tmp_path, 1, trials=2, code=6)
    write_sheet(tmp_path / "participant_ratings.csv", [1], 2)
    with pytest.raises(PhysiofuseError, match=r"s01\.bdf has no video onsets"):
        items(tmp_path)


def test_paper_alignment_has_the_papers_shapes(tmp_path):
    config = configure("experiment=paper/alignment", "data=deap", f"data.root={replicas.deap_set(tmp_path, 1, 2, 60)}")
    corpus = read_corpus(config)
    frames = corpus.examples[0]
    network = config.method.build(corpus.extractor.layout, {name: f.shape[1:] for name, f in frames.items()}, 2)
    shapes = {
        name: tuple(encoder[0](frames[name].flatten(1)).shape) for name, encoder in network.classifier.encoders.items()
    }
    assert shapes == {"eeg": (117, 3, 32, 32), "emg": (117, 2, 128), "eda": (117, 1, 128)}


def test_paper_alignment_runs_and_records_the_label_rule(tmp_path):
    root = replicas.deap_set(tmp_path / "deap")
    run = physiofuse.train("experiment=paper/alignment", "data=deap", f"data.root={root}", *QUICK)
    assert len(run.predictions) == 12
    assert {"target": "valence", "threshold": 5, "ties": "low"}.items() <= run.metrics["data"]["settings"].items()

"""AMIGOS, DREAMER, WESAD and CASE, on generated replicas."""

import os
import pickle
import shutil

import numpy as np
import pytest
from scipy.io import savemat

import physiofuse
from physiofuse import PhysiofuseError, Trial
from tests import replicas
from tests.support import configure

SETS = ("amigos", "dreamer", "wesad", "case")


@pytest.fixture(scope="module")
def roots(tmp_path_factory):
    return {name: getattr(replicas, f"{name}_set")(tmp_path_factory.mktemp(name)) for name in SETS}


def read(name, root, *overrides):
    items = list(configure(f"data={name}", f"data.root={root}", *overrides).data.trials())
    return [item for item in items if isinstance(item, Trial)], [item for item in items if not isinstance(item, Trial)]


def test_amigos_has_arousal_first_and_empty_cells(roots):
    trials, skipped = read("amigos", roots["amigos"])
    assert [(t.subject, t.id) for t in trials[:6]] == [
        *(("P01", id) for id in ("1", "2", "3", "4", "17")),
        ("P02", "1"),
    ]
    assert (trials[0].ratings["arousal"], trials[0].ratings["valence"], trials[0].label) == (8, 2.5, "low")
    assert np.vstack([s.data for s in trials[2].signals.values()]) == pytest.approx(replicas.amigos_samples(1, 2).T)
    assert (trials[0].signals["eeg"].channels[6], trials[0].signals["eda"].data.mean().round()) == ("O1", 1600)
    assert [item.reason for item in skipped[:2]] == ["it has no rating", "it has no signal"]
    (long,), _ = read("amigos", roots["amigos"], "data.videos=long", "data.subjects=[2]", "data.baseline_s=5")
    assert (long.id, long.duration, long.baseline["ecg"].duration) == ("17", 8, 5)


def test_dreamer_has_two_rates_and_a_scale_of_five(roots):
    trials, _ = read("dreamer", roots["dreamer"] / "DREAMER.mat", "data.subjects=[2]")
    assert [(trial.label, trial.duration) for trial in trials] == [("low", 12), ("high", 13), ("low", 14), ("high", 15)]
    for part, signals in (("stimuli", trials[3].signals), ("baseline", trials[3].baseline)):
        for modality, signal in signals.items():
            assert signal.data == pytest.approx(replicas.dreamer_samples(2, 3, part, modality.upper()).T)


def test_wesad_is_cut_by_condition_for_each_device(roots):
    trials, _ = read("wesad", roots["wesad"])
    assert list(dict.fromkeys(trial.subject for trial in trials)) == ["S2", "S3", "S10", "S11"]
    periods = [(t.label, t.onset, t.duration) for t in trials[:3]]
    assert periods == [("baseline", 3, 24), ("stress", 31, 22), ("amusement", 76, 20)]
    ecg = replicas.wesad_subject(2)["signal"]["chest"]["ECG"][31 * 700 : 53 * 700]
    assert trials[1].signals["ecg"].data == pytest.approx(1000 * ecg.T, abs=1e-3)
    assert np.flatnonzero(np.isnan(trials[0].signals["temp"].data)).tolist() == list(range(1400, 1407))
    wrist, _ = read("wesad", roots["wesad"], "data.device=wrist", "data.labels.meditation=baseline")
    assert [trial.label for trial in wrist[:5]] == ["baseline", "stress", "baseline", "amusement", "baseline"]
    found = {m: (s.sfreq, round(float(s.data.mean()), 1)) for m, s in wrist[1].signals.items() if m != "bvp"}
    assert found == {"eda": (4, 0.5), "temp": (4, 31), "acc": (32, 1)}


def test_a_wesad_pickle_runs_no_code(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    (tmp_path / "S2.pkl").write_bytes(pickle.dumps({"signal": {"chest": Trap()}}, protocol=2))
    with pytest.raises(PhysiofuseError, match=r"S2\.pkl was refused"):
        read("wesad", tmp_path)
    assert not (tmp_path / "ran").exists()


def test_case_is_cut_on_runs_of_a_video_with_their_traces(roots):
    trials, _ = read("case", roots["case"])
    found = [(t.subject, t.id, t.onset, t.duration, t.label) for t in trials[:2]]
    assert found == [("sub_1", "3", 5, 20, "low"), ("sub_1", "1", 29, 20, "high")]
    assert trials[0].ratings["valence"].data[0] == pytest.approx(1 + np.arange(400) / 100, abs=1e-5)
    assert trials[0].signals["emg"].data.mean(axis=1) == pytest.approx([4, 5, 6], abs=0.01)
    assert (trials[1].baseline["eda"].duration, trials[1].baseline["eda"].data.mean()) == pytest.approx(
        (4, 6.1), abs=0.01
    )


@pytest.mark.parametrize("name", SETS)
def test_a_file_that_is_cut_short_or_absent_is_named(name, roots, tmp_path):
    with pytest.raises(PhysiofuseError, match="holds no data"):
        read(name, tmp_path)
    shutil.copytree(roots[name], tmp_path / "copy")
    path = max((path for path in (tmp_path / "copy").rglob("*.*")), key=lambda path: path.stat().st_size)
    path.write_bytes(path.read_bytes()[: 30 if name == "case" else 5000])
    with pytest.raises(PhysiofuseError, match=path.name):
        read(name, tmp_path / "copy")


@pytest.mark.parametrize("experiment", ["aligned_fusion", "baseline/features"])
@pytest.mark.parametrize("data", [*SETS, "case task=regression"])
def test_fusion_and_the_classical_model_run_on_each(experiment, data, roots):
    quick = ("protocol.folds=2", "trainer.max_epochs=1", "refit=false", f"data.root={roots[data.split()[0]]}")
    run = physiofuse.train(f"experiment={experiment}", *f"data={data}".split(), *quick)
    assert run.metrics["trial"]["n"] == {"amigos": 20, "dreamer": 16, "wesad": 12}.get(data, 6)
    assert np.isfinite(run.metrics["example"][run.scoring.headline])


def test_amigos_resistance_becomes_conductance_with_a_note(tmp_path):
    samples = np.column_stack([np.ones((1280, 16)), np.full(1280, 200_000.0)])
    cells = {"joined_data": [samples], "labels_selfassessment": [np.full((1, 12), 7.0)]}
    savemat(
        tmp_path / "Data_Preprocessed_P01.mat", {name: replicas.cells(cell, (1, 1)) for name, cell in cells.items()}
    )
    trial = next(configure("data=amigos", f"data.root={tmp_path}").data.trials())
    assert (trial.signals["eda"].data[0, 0], trial.signals["eda"].unit, "ohms" in trial.notes[0]) == (5, "uS", True)

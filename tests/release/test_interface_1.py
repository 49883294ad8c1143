"""A program written against commit 507984f: all of its `docs/api.md`, every command and flag, and its extensions."""

import logging
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import torch

import physiofuse
from physiofuse import Model, PhysiofuseError, Signal, Trial, audit, load, read_recording, train
from physiofuse.alignment import cca_loss, dtw_paths
from physiofuse.datasets import Dataset
from physiofuse.features import Examples, Topomap, hetero_graphs, mutual_information
from physiofuse.methods import Method
from physiofuse.preprocessing import clean, emd
from physiofuse.recurrence import ChangeDetector, joint_recurrence, temporal_measures
from tests.support import ROOT

STORED = ROOT / "tests/fixtures/version_1"
RECORDING = STORED / "recording.csv"
SMALL = ("data.n_subjects=4", "data.n_trials=4", "data.duration_s=4", "protocol.folds=2")
READING = ("--sfreq", "128", "--channel", "PPG=ignore", "--encoding", "utf-8")


def test_trials_are_read_and_made():
    trial = read_recording(RECORDING, sfreq=128, modality="eeg", channels={"PPG": "ignore"}, encoding="utf-8")
    eeg = trial.signals["eeg"]
    assert (eeg.data.shape, eeg.sfreq, eeg.channels[0], eeg.unit, eeg.duration) == ((19, 3072), 128, "Fp1", "uV", 24)
    made = Trial({"eeg": Signal(eeg.data, 128, eeg.channels, "uV").crop(1, 2)}, "s", "1", "a", {"x": 1}, {}, ("note",))
    assert (made.subject, made.id, made.label, made.ratings, made.baseline) == ("s", "1", "a", {"x": 1}, {})
    assert (made.notes, made.duration) == (("note",), 2)
    raw = mne.io.RawArray(eeg.data * 1e-6, mne.create_info(list(eeg.channels), 128, "eeg"), verbose="error")
    assert Trial.from_mne(raw, modality="eeg", channels={}).signals["eeg"].data == pytest.approx(eeg.data, abs=1e-3)
    with pytest.raises(ValueError, match="does not exist") as raised:
        read_recording("absent.edf")
    assert raised.type is PhysiofuseError


def test_a_run_an_audit_and_a_model_have_their_members(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("physiofuse"), "handlers", [caplog.handler])
    overrides = (*SMALL, "data.modalities=[emg,eda]", "trainer.max_epochs=1")
    with caplog.at_level("INFO", "physiofuse"):
        run = train("experiment=aligned_fusion", *overrides, folder="run", config_dir=tmp_path)
    assert "4 subjects" in caplog.text
    assert (run.folder, len(run.predictions), run.metrics["classes"]) == (Path("run"), 16, ["low", "high"])
    assert {"predictions", "lags", "coupling", "curves"} <= set(run.tables)
    model = load("run", device="cpu")
    assert (type(model), model.classes, model.scaling, model.provenance["seed"]) == (Model, ("low", "high"), "train", 0)
    columns = ",".join(model.predict(RECORDING, sfreq=128, channels={}))
    assert columns == "trial,start,duration,predicted,p_low,p_high,quality"
    assert ",".join(model.align(read_recording(RECORDING))) == "trial,modality,time,lag"
    assert len(model.embed([RECORDING])) == 2
    found = audit("experiment=baseline/logreg", *overrides, folder="audit", config_dir=tmp_path)
    assert (found.folder, list(found.left_out)) == (Path("audit"), ["windows"])
    assert any("The figure to report" in sentence for sentence in found.verdict)
    assert physiofuse.report.plot_audit(found.table, title="audit").axes[0].get_title() == "audit"


def test_the_numerical_functions_take_their_options():
    trial, x = read_recording(RECORDING), torch.randn(2, 9, 3)
    eeg = trial.signals["eeg"]
    assert Topomap(eeg.channels, size=8, montage=None)(torch.ones(3, 19)).shape == (3, 8, 8)
    assert mutual_information(eeg.data[None, :2], bins=4, bias_correction=True).shape == (1, 2, 2)
    assert hetero_graphs(trial, window_s=2, sfreq=64, bins=4)[0]["eeg"].x.shape == (19, 128)
    paths = dtw_paths(x, x, lengths=[9, 5], band_frames=2, open_ends=True, step_penalty=1)
    assert [path.tolist() for path in paths] == [[[n, n] for n in range(length)] for length in (9, 5)]
    assert cca_loss(x[0], x[0], ridge=1e-6).item() == pytest.approx(-3, abs=1e-3)
    imfs, residue = emd(eeg.data[0], max_imfs=3, max_sifts=2, envelope="cubic", tolerance=0.01)
    assert imfs.sum(axis=0) + residue == pytest.approx(eeg.data[0])
    options = {"envelope": "linear", "sifts": 1, "cut": 0.4, "frequency_traces": False, "drifts_hz": 0.1}
    cleaned = clean(eeg, trial.signals, method="default", spikes=True, stimuli=None, **options)
    assert cleaned.signal.data + sum(cleaned.removed.values()) == pytest.approx(eeg.data, abs=1e-3)
    found = joint_recurrence(eeg.data[:3, :200], dim=2, delay=1, recurrence_rate=0.1, min_line=2, mean_lengths=False)
    assert np.shape(found) == (2, 3, 3)
    measures = temporal_measures(np.ones((4, 3, 3), bool))
    assert (measures.efficiency, measures.correlation, measures.strongly_connected) == (1, 1, 1)
    names = ("shortest_paths", "fastest_paths", "pair_efficiency", "node_correlation", "small_worldness")
    assert all(np.isfinite(getattr(measures, name)).all() for name in (*names, "weakly_connected"))
    detector = ChangeDetector(Trial({"eeg": eeg}), false_alarms_per_hour=1, start_s=0)
    change = detector.update({"eeg": np.tile(20 * eeg.data, 2)})[0]
    assert (24 <= change.onset <= change.time, change.modality in ("eeg", "joint")) == (True, True)
    assert all(isinstance(kind, type) for kind in (Dataset, Method, Examples))


def test_every_command_takes_its_flags(cli, tmp_path):
    def works(*arguments):
        status, out, err = cli(*arguments)
        assert status == 0, err
        return out

    logreg, folder = ("experiment=baseline/logreg", *SMALL), ("--config-dir", tmp_path)
    works("train", "-m", *logreg, "seed=0,1", "hydra.sweep.dir=grid", *folder)
    assert "window_s" in works("train", "experiment=hetemotionnet", "ablation=no_gru", "--cfg", "job")
    works("audit", *logreg, "hydra.run.dir=audit", "-cd", tmp_path)
    search = ("sweep=recurrence_network", *SMALL, "data.modalities=[emg,eda]", "sweep.trials=1", "sweep.folds=2")
    works("sweep", *search, "sweep.holdout=0.3", "sweep.prune=false", "hydra.run.dir=sweep", *folder)
    works("compare", "grid/0", "grid/1", "--out", "c.csv", "--out", "c.md", "--out", "c.tex")
    assert "Fp1" in works("inspect", RECORDING, STORED / "trials.csv", *READING)
    assert "2 trials" in works("inspect", "data=simulated", "data.n_subjects=1", "data.n_trials=2")
    works("predict", "grid/0", RECORDING, STORED / "trials.csv", "--out", "p.csv", *READING)
    works("align", STORED / "models/aligned_fusion", RECORDING, "--out", "a.csv", *READING)
    paper = ("--method", "paper", "--cut", "0.3", "--frequency-traces", "--envelope", "cubic", "--sifts", "2")
    works("clean", RECORDING, "--out", "c.fif", *paper, "--drifts", "0.1", "--spikes", *READING)
    raw = mne.io.read_raw("c.fif", verbose="error").set_annotations(mne.Annotations([4, 14], 3, "stimulus"))
    raw.save("marked_raw.fif", verbose="error")
    works("clean", "marked_raw.fif", "--out", "c.fif", "--overwrite", "--stimulus-locked")
    watch = ("--calibration", "0:21", "--false-alarms", "2", "--modalities", "eeg,ecg")
    works("changes", RECORDING, *watch, "--out", "changes.csv", "--figure", "f.svg", *READING)

    columns = {
        "c.csv": "run,against,score,score_against,difference,ci95_low,ci95_high,p,p_holm,paired_by,n,run_marks",
        "p.csv": "subject,trial,start,duration,predicted,p_low,p_high",
        "a.csv": "trial,modality,time,lag",
        "changes.csv": "time,onset,modality",
        "audit/audit.csv": "folds_over,protocol,folds,data,balanced_accuracy,ci95_low,ci95_high,chance",
        "sweep/trials.csv": "number,state,search_score,error",
    }
    assert all(set(names.split(",")) <= set(pd.read_csv(file)) for file, names in columns.items())
    assert all(Path(file).stat().st_size for file in ("c.md", "c.tex", "c.png", "f.svg", "audit/audit.png"))
    for flag in ("--version", "--help"):
        with pytest.raises(SystemExit, match="0"):
            cli(flag)

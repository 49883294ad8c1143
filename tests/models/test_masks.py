"""Sensors that are missing or poor for some subjects, trials or seconds."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import physiofuse
from physiofuse import PhysiofuseError, Signal, Trial
from physiofuse.experiments.run import run
from physiofuse.features.scaling import Scaler
from tests.bodies import wrist, wrist_trials
from tests.support import QUICK, Given, configure

MASKING = ["aligned_fusion", "baseline/features"]


def without(trial, modality):
    return replace(trial, signals={name: signal for name, signal in trial.signals.items() if name != modality})


def half_without_eda():
    return Given.of(without(trial, "eda") if trial.subject in ("s0", "s3") else trial for trial in wrist_trials())


@pytest.fixture(scope="module", params=MASKING)
def trained(request, tmp_path_factory):
    config = configure(f"experiment={request.param}", "protocol.folds=4", "trainer.max_epochs=5", "cache_dir=null")
    return run(config.replace(data=half_without_eda()), tmp_path_factory.mktemp("run"))


def test_a_modality_that_half_the_subjects_lack_is_used_where_present_and_counted(trained):
    data = trained.metrics["data"]
    assert data["masked"] == {"eda": 0.5, "bvp": 0, "temp": 0}
    assert any("eda in 50.0%" in note for note in data["notes"])
    assert (trained.metrics["example"]["n"], trained.metrics["example"]["balanced_accuracy"] > 0.9) == (32, True)


@pytest.mark.parametrize("absent", ["eda", "bvp"])
def test_a_model_predicts_from_whichever_sensors_there_are(trained, absent):
    trials = [without(Trial(wrist(20, stressed, 999)), absent) for stressed in (False, True)]
    assert physiofuse.load(trained.folder).predict(trials)["predicted"].tolist() == ["rest"] * 2 + ["stress"] * 2


@pytest.mark.parametrize(("modality", "value"), [("eda", np.nan), ("eda", 0), ("temp", -273.15), ("bvp", None)])
def test_a_failed_sensor_counts_as_an_absent_one_for_as_long_as_it_fails(trained, modality, value):
    model, signals = physiofuse.load(trained.folder), wrist(80, True, 999)
    data = signals[modality].data.copy()
    late = data[:, data.shape[1] // 4 :]
    late[:] = np.random.default_rng(0).normal(size=late.shape) if value is None else value
    failed = model.predict(Trial({**signals, modality: replace(signals[modality], data=data)}))["p_rest"]
    absent = model.predict(without(Trial(signals), modality))["p_rest"]
    assert (len(failed), failed[0] != absent[0]) == (8, True)
    assert failed[3:].tolist() == pytest.approx(absent[3:].tolist(), abs=0.01)


def test_a_recording_with_none_of_the_models_sensors_is_an_error(trained):
    with pytest.raises(PhysiofuseError, match="has no eda, only emg"):
        physiofuse.load(trained.folder).predict(Trial({"emg": Signal(np.arange(400), 20, ["EMG"])}))


def test_a_method_that_needs_every_modality_says_what_it_left_out_or_lacks(tmp_path):
    config = configure("experiment=baseline/logreg", *QUICK, data=half_without_eda())
    assert "eda is not used, as only 8 of 16" in " ".join(run(config, tmp_path / "a").metrics["data"]["notes"])
    asked = Given.of(config.data.trials(), modalities=["eda", "temp"])
    with pytest.raises(PhysiofuseError, match=r"has no eda.*cannot do without it"):
        run(config.replace(data=asked), tmp_path / "b")


def test_other_modalities_are_used_only_when_named(cli, tmp_path):
    rng, rows = np.random.default_rng(0), ["path,subject,label,sfreq"]
    for number in range(8):
        values = rng.normal(size=(200, 7)) + np.array([5, 0, 0, 1, 95, 4, 9 * (number % 2)])
        np.savetxt(f"{number}.csv", values, delimiter=",", header="EDA,acc_x,acc_y,acc_z,SpO2,Pupil,Grip", comments="")
        rows.append(f"{number}.csv,s{number // 2},{'ab'[number % 2]},20")
    (tmp_path / "trials.csv").write_text("\n".join(rows))
    common = (
        "experiment=baseline/features",
        "data=manifest",
        "data.root=trials.csv",
        "+data.channels.Grip=aux_grip",
        *QUICK,
    )
    assert physiofuse.train(*common).metrics["data"]["modalities"] == ["eda"]
    named = physiofuse.train(*common, "data.modalities=[acc,spo2,pupil,aux_grip]").metrics
    assert named["data"]["modalities"] == ["acc", "spo2", "pupil", "aux_grip"]
    assert "aux_NAME" in cli("train", *common, "data.modalities=[grip]")[2]


def test_the_scaler_equals_numpys_statistics_without_the_masked_values():
    values = 1e3 + torch.randn(50, 3).double()
    values[:20, 0] = values[30:35, 1] = values[:, 2] = torch.nan
    scaler = Scaler.fit([{"x": part} for part in values.split(10)], lambda name: (0,))
    assert scaler.means["x"][0, :2].tolist() == pytest.approx(np.nanmean(values[:, :2], axis=0).tolist())
    assert scaler.deviations["x"][0, :2].tolist() == pytest.approx(np.nanstd(values[:, :2], axis=0).tolist())
    assert scaler.scale({"x": torch.ones(1, 3)})["x"].isnan().tolist() == [[False, False, True]]

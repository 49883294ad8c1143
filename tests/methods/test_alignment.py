"""`experiment=alignment`, and aligned fusion where there is nothing to align."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import physiofuse
from benchmarks.lags import heart_errors
from physiofuse import Trial
from physiofuse.experiments.run import run
from tests.bodies import beat_times, wave
from tests.support import Given, configure, named, noise, noise_trials, write_edf

LAGS = np.linspace(-2.9, 3.3, 8).round(2)


def heart(number, lag):
    beats = beat_times(80, seed=number) - 10
    return {"ecg": wave("ecg", beats, 60, 128, number), "bvp": wave("bvp", beats + lag, 60, 64, number)}


@pytest.mark.report
def test_it_needs_no_labels_and_writes_lags_a_report_and_a_model(cli, tmp_path):
    for number, lag in enumerate(LAGS):
        write_edf(tmp_path / f"{number}.edf", named(*heart(number, lag).values()))
    (tmp_path / "trials.csv").write_text("path,subject\n" + "".join(f"{n}.edf,s{n}\n" for n in range(8)))
    common = ("experiment=alignment", "data=manifest", "data.root=trials.csv")
    status, out, _ = cli("train", *common, "hydra.run.dir=run")
    lags = pd.read_csv("run/lags.csv")
    assert (status, "yes" in out, (tmp_path / "run/predictions.csv").exists()) == (0, True, False)
    assert np.abs(lags["lag"] - LAGS[lags["trial"]]).mean() < 0.1
    assert "Warping paths and lags" in (tmp_path / "run/report.html").read_text()

    model, signals = physiofuse.load("run"), heart(99, 1.7)
    signals["bvp"].data[:, 30 * 64 :] = noise(0, ["BVP"], 30, 64).data
    new = model.align(Trial(signals))
    assert (new["lag"].median(), new["time"].max()) == (pytest.approx(1.7, abs=0.1), pytest.approx(28, abs=3))
    assert "only aligns" in cli("predict", "run", "0.edf")[2]
    assert "needs a score" in cli("audit", *common)[2]
    assert "has no predictions.csv" in cli("compare", "run", "run")[2]
    assert "two or more modalities" in cli("train", *common, "data.modalities=[ecg]")[2]


def test_fusion_stops_aligning_what_shows_no_coupling_and_equals_basic_fusion(cli, tmp_path):
    common, data = (
        ("experiment=aligned_fusion", "protocol.folds=2", "trainer.max_epochs=2"),
        Given.of(noise_trials(6, 16, 40)),
    )
    aligned, basic = (
        run(configure(*common, f"method.fusion={fusion}", data=data), tmp_path / fusion)
        for fusion in ("aligned", "basic")
    )
    assert (aligned.metrics["alignment"]["emg"]["share_aligned"], set(aligned.tables["curves"]["stage"])) == (
        0,
        {"classifier"},
    )
    assert aligned.predictions["p_a"].tolist() == pytest.approx(basic.predictions["p_a"].tolist(), abs=1e-4)
    write_edf(tmp_path / "new.edf", named(*noise_trials(1, 1)[0].signals.values()))
    assert "does not align it" in cli("align", aligned.folder, "new.edf")[2]


def test_a_trial_without_the_other_modality_has_no_lags_and_does_not_spoil_the_rest(tmp_path):
    trials = list(configure("data.n_subjects=6", "data.n_trials=4").data.trials())
    trials[::4] = [replace(trial, signals={"eeg": trial.signals["eeg"]}) for trial in trials[::4]]
    config = configure("experiment=alignment", "protocol.folds=2", "trainer.max_epochs=12", "refit=false")
    lags = run(config.replace(data=Given.of(trials, modalities=["eeg", "emg"])), tmp_path).tables["lags"]
    assert (set(lags["trial"]), lags["lag"].median()) == ({"2", "3", "4"}, pytest.approx(1.5, abs=0.2))


def test_the_lag_between_a_real_ecg_and_pulse_is_found(real_data):
    assert heart_errors(real_data)["experiment=alignment"] < 0.12

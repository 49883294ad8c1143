import numpy as np
import pytest

import physiofuse
from physiofuse.recurrence.plots import fixed_radius_plots, joint_measures
from tests import replicas
from tests.support import coupled_trials


@pytest.mark.report
def test_a_planted_coupling_is_found_and_named_where_band_power_sees_nothing():
    data = ("data.coupling=1.5", "data.effect=0", "data.n_subjects=6", "data.n_trials=8", "data.duration_s=10")
    data += ("data.modalities=[eog,emg,eda]", "protocol.folds=3", "refit=false")
    network, power = (
        physiofuse.train(*f"experiment={name}".split(), *data)
        for name in ("recurrence_network method.frames=samples", "baseline/logreg")
    )
    assert network.metrics["trial"]["balanced_accuracy"] > 0.85 > 0.7 > power.metrics["trial"]["balanced_accuracy"]
    assert {"eog", "emg"} <= set(network.metrics["selected_features"][0]["feature"].split())
    edge = network.tables["class_networks"].query("measure == 'jrr' and source == 'eog' and target == 'emg'")
    shares = edge.groupby("class")["share_on"].mean()
    assert shares["high"] > shares["low"] + 0.5
    assert (network.folder / "networks.png").exists()


def test_the_papers_experiment_runs_on_a_deap_replica_with_three_classes(tmp_path):
    root = replicas.deap_set(tmp_path / "deap", 1, 12, 9)
    run = physiofuse.train("experiment=paper/recurrence", "data=deap", f"data.root={root}", "protocol.folds=2")
    assert (run.metrics["classes"], len(run.predictions)) == (["low", "medium", "high"], 12)
    assert not run.tables["selected_features"]["feature"].astype(str).str.contains("weight").any()


@pytest.mark.report
def test_the_quadrant_figure_has_a_row_for_each_pair_of_valence_and_arousal():
    data = ("data.target=quadrant", "data.threshold=5", "data.n_subjects=1", "data.n_trials=24", "data.duration_s=9")
    run = physiofuse.train("experiment=paper/recurrence", *data, "data.modalities=[eog,emg]", "protocol=none")
    expected = {f"{v} valence, {a} arousal" for v in ("low", "high") for a in ("low", "high")}
    assert (set(run.tables["class_networks"]["class"]), (run.folder / "networks.png").exists()) == (expected, True)


def test_envelopes_that_swing_together_are_found_with_no_help_from_their_levels():
    keys = ("method.nodes=channels", "method.kinds=[network,weights]", "protocol.folds=3", "refit=false")
    keys += ("method.body.measures.emg=[log_envelope@1]",)
    run = physiofuse.train("experiment=recurrence_network", *keys, trials=coupled_trials())
    assert run.metrics["example"]["balanced_accuracy"] > 0.8
    assert "between emg left and emg right" in run.metrics["selected_features"][0]["feature"]


@pytest.mark.parametrize("frames", [12, 70])
def test_joint_recurrence_within_a_fixed_radius_equals_a_plain_count(frames):
    windows, radii = np.random.default_rng(0).normal(size=(3, 2, frames)), np.array([0.8, 1.5])
    found = joint_measures(fixed_radius_plots(windows, np.array([1, 2]), np.array([1, 3]), radii), 3, False)["jrr"]
    apart, states = np.abs(windows[..., :, None] - windows[..., None, :]), frames - 3
    near = (apart[:, 0, :states, :states] < 0.8) & (apart[:, 1, :states, :states] + apart[:, 1, 3:, 3:] < 1.5)
    assert found[:, 0, 1] == pytest.approx((near.sum(axis=(1, 2)) - states) / (states * (states - 1)))


def test_channels_can_be_the_nodes():
    data = (
        "data.n_subjects=2",
        "data.n_trials=4",
        "data.duration_s=4",
        "data.modalities=[emg,eda]",
        "protocol.folds=2",
    )
    run = physiofuse.train("experiment=recurrence_network", *data, "method.nodes=channels")
    assert set(run.tables["class_networks"]["source"]) == {"emg zEMG", "emg tEMG"}

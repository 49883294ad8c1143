import pytest

import physiofuse
from tests import replicas


@pytest.mark.report
def test_a_planted_coupling_is_found_and_named_where_band_power_sees_nothing():
    data = ("data.coupling=1.5", "data.effect=0", "data.n_subjects=6", "data.n_trials=8", "data.duration_s=10")
    data += ("data.modalities=[eog,emg,eda]", "protocol.folds=3", "refit=false")
    network, power = (
        physiofuse.train(f"experiment={name}", *data) for name in ("recurrence_network", "baseline/logreg")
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

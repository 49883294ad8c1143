from dataclasses import replace

import pytest

import physiofuse
from physiofuse.experiments.run import run
from tests import replicas
from tests.support import QUICK, TINY_DATA, Given, configure, noise_trials

ONE_EPOCH = ("protocol.folds=2", "trainer.max_epochs=1", "refit=false")
PARTS = {"signals", "entropy", "transformer", "convolution", "gru"}


@pytest.mark.parametrize(
    ("ablation", "gone", "nodes"),
    [
        ("no_gtn", {"transformer"}, 22),
        ("no_gcn", {"transformer", "convolution"}, 22),
        ("no_gru", {"gru"}, 22),
        ("no_eeg", {"transformer"}, 3),
        ("no_peripheral", {"transformer"}, 19),
        ("no_temporal", {"signals"}, 22),
        ("no_spectral", {"entropy"}, 22),
    ],
)
def test_each_ablation_removes_its_part_and_trains(ablation, gone, nodes):
    result = physiofuse.train("experiment=hetemotionnet", f"ablation={ablation}", *TINY_DATA, *ONE_EPOCH, "refit=true")
    model = physiofuse.load(result.folder)
    assert {part for name in model.network.state_dict() for part in name.split(".")} & PARTS == PARTS - gone
    assert model.shapes["adjacency"] == (nodes, nodes)


def test_meta_paths_and_class_graphs_are_saved_by_name(tmp_path):
    trials = noise_trials(seconds=4)
    for number, trial in enumerate(trials):
        if trial.label == "b":  # in this class the EMG copies Cz
            emg = replace(trial.signals["emg"], data=trial.signals["eeg"].data[5])
            trials[number] = replace(trial, signals={**trial.signals, "emg": emg})
    tables = run(configure("experiment=hetemotionnet", *ONE_EPOCH, data=Given.of(trials)), tmp_path).tables
    cross = tables["class_graphs"].query("target_modality == 'emg'")
    assert cross.loc[cross["weight"].idxmax(), ["class", "source", "target"]].tolist() == ["b", "Cz", "EMG"]
    assert set(tables["meta_paths"]["edge_type"]) == {"eeg-eeg", "eeg-emg"}
    sums = tables["meta_paths"].groupby(["fold", "stream", "meta_path", "hop"])["weight"].sum()
    assert sums.tolist() == pytest.approx([1] * 2 * 2 * 3 * 4)


@pytest.mark.parametrize(("data", "nodes"), [("deap", 40), ("mahnob", 36)])
def test_the_papers_experiment_runs_on_replicas_and_says_that_it_leaks(cli, tmp_path, data, nodes):
    root = replicas.deap_set(tmp_path / data) if data == "deap" else replicas.mahnob_set(tmp_path / data, clips=2)
    status, out, _ = cli(
        "train", "experiment=paper/hetemotionnet", f"data={data}", f"data.root={root}", *QUICK, "hydra.run.dir=run"
    )
    assert (status, "LEAKS" in out) == (0, True)
    assert "Windows of one trial" in (tmp_path / "run/metrics.json").read_text()
    assert physiofuse.load("run").shapes["signals"] == (nodes, 128)


def test_other_windows_rates_and_edge_types_work():
    overrides = ("method.window_s=6", "method.sfreq=20", "method.edge_types=coarse", "preprocess.baseline=template")
    result = physiofuse.train("experiment=hetemotionnet", *TINY_DATA, *ONE_EPOCH, *overrides)
    assert set(result.tables["meta_paths"]["edge_type"]) == {"eeg-eeg", "eeg-peripheral", "peripheral-peripheral"}

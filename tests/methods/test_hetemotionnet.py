from dataclasses import replace

import pytest
import torch

import physiofuse
from physiofuse.experiments.run import new_fitter, read_corpus, run
from tests import replicas
from tests.support import QUICK, TINY_DATA, Given, configure, coupled_trials, noise_trials

ONE_EPOCH = ("protocol.folds=2", "trainer.max_epochs=1", "refit=false")
SHARED = {name: name for name in ("transformer", "convolution", "gru")}
PARTS = {
    "body": {"temporal": "temporal", "spectral": "spectral", **SHARED},
    "samples": {"temporal": "signals", "spectral": "entropy", **SHARED},
}


@pytest.mark.parametrize(
    ("ablation", "gone", "nodes"),
    [
        ("no_gtn", {"transformer"}, 22),
        ("no_gcn", {"transformer", "convolution"}, 22),
        ("no_gru", {"gru"}, 22),
        ("no_eeg", {"transformer"}, 3),
        ("no_peripheral", {"transformer"}, 19),
        ("no_temporal", {"temporal"}, 22),
        ("no_spectral", {"spectral"}, 22),
    ],
)
def test_each_ablation_removes_its_part(ablation, gone, nodes):
    for frames, parts in PARTS.items():
        config = configure("experiment=hetemotionnet", f"method.frames={frames}", f"ablation={ablation}", *TINY_DATA)
        fitter = new_fitter(config, read_corpus(config))
        model = fitter.untrained(fitter.examples, fitter.loop(0))
        found = {part for name in model.network.state_dict() for part in name.split(".")}
        assert {role for role, name in parts.items() if name not in found} == gone | (
            {"gru"} if frames == "body" and "temporal" in gone else set()
        )
        assert len(config.method.node_names(model.extractor.layout)) == nodes
        assert model.predict_examples(fitter.examples)["p_low"].between(0, 1).all()


def test_the_edges_between_named_measures_show_a_planted_coupling(tmp_path):
    config = configure("experiment=hetemotionnet", "method.segment_s=20", *ONE_EPOCH, data=Given.of(coupled_trials()))
    edges = run(config, tmp_path).tables["class_graphs"].set_index("class")["weight"]
    assert edges["b"] > 2 * edges["a"]


def test_named_measures_learn_with_history_and_do_without_a_modality():
    data = ("data.n_subjects=6", "data.n_trials=6", "data.effect=3", "data.modalities=[emg,eda]", "history_s=60")
    result = physiofuse.train("experiment=hetemotionnet", *data, "protocol.folds=2", "trainer.max_epochs=4")
    assert result.metrics["trial"]["balanced_accuracy"] > 0.8
    assert set(result.tables["importance"]["modality"]) == {"emg", "eda"}
    paths = result.tables["meta_paths"]
    assert (paths["weight"] - paths["initial_weight"]).abs().max() > 0.05
    trial = next(configure(*data).data.trials())
    found = physiofuse.load(result.folder).predict(replace(trial, signals={"eda": trial.signals["eda"]}))
    assert (found["quality"].tolist(), found["p_low"].notna().all()) == ([0.5] * 3, True)


def test_an_answer_does_not_depend_on_the_padding_of_its_batch():
    config = configure("experiment=hetemotionnet", "method.segment_s=null", *TINY_DATA)
    fitter = new_fitter(config, read_corpus(config))
    model, trial = fitter.untrained(fitter.examples, fitter.loop(0)), next(config.data.trials())
    short = replace(trial.crop(0, trial.duration / 2), id="short")
    assert model.predict([short, trial])["p_low"][0] == pytest.approx(model.predict(short)["p_low"][0], abs=1e-5)


def test_acrnn_takes_the_windows_of_the_papers_experiment_in_several_steps():
    method = configure("experiment=paper/hetemotionnet", "method=acrnn").method
    network = method.build({}, {"signals": (32, 128)}, 2)
    assert (method.window_s, network.convolution(torch.ones(1, 32, 128)).shape[2]) == (1, 20)


def test_meta_paths_and_class_graphs_are_saved_by_name(tmp_path):
    trials = noise_trials(seconds=4)
    for number, trial in enumerate(trials):
        if trial.label == "b":  # in this class the EMG copies Cz
            emg = replace(trial.signals["emg"], data=trial.signals["eeg"].data[5])
            trials[number] = replace(trial, signals={**trial.signals, "emg": emg})
    tables = run(
        configure("experiment=hetemotionnet", "method.frames=samples", *ONE_EPOCH, data=Given.of(trials)), tmp_path
    ).tables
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

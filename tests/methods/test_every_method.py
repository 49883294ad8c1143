"""What every method must do. A new file in conf/method is covered without a change here."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch

import physiofuse
from physiofuse.experiments.folds import Fitter
from physiofuse.experiments.run import new_fitter, read_corpus
from physiofuse.methods.aligned_fusion.sequences import Sequences
from physiofuse.models import checkpoint
from tests import replicas
from tests.support import METHODS, QUICK, SMALLER, Given, configure, named, noise, noise_trials, write_edf

DATA = ("data.n_subjects=2", "data.n_trials=4", "data.duration_s=10", "data.modalities=[eeg,emg,hr]")
NOTHING = np.empty(0, int)

pytestmark = pytest.mark.parametrize("method", METHODS)


@pytest.fixture(scope="module")
def roots(tmp_path_factory):
    root = tmp_path_factory.mktemp("sets")
    lines = ["path,subject,label,duration"]
    for number in range(6):
        signals = noise(number, seconds=9, sfreq=250), noise(number, ["GSR"], 9, 4, unit="uS")
        write_edf(root / f"{number}.edf", named(*signals))
        lines.append(f"{number}.edf,s{number // 3},{'abc'[number % 3]},{6 + number / 2}")
        write_edf(root / f"Subject0{number // 2}_{number % 2 + 1}.edf", named(noise(number), noise(number, ["ECG"])))
    (root / "trials.csv").write_text("\n".join(lines))
    return {
        "eegmat": root,
        "manifest": root / "trials.csv",
        "deap": replicas.deap_set(root / "deap", trials=2, seconds=6),
        "mahnob": replicas.mahnob_set(root / "mahnob", clips=2),
    }


def chosen(method):
    return f"method={method}", *SMALLER.get(method, ())


@cache
def trained(method):
    """A model fitted for two epochs on simulated data, and its examples."""
    config = configure(*chosen(method), *DATA, *QUICK)
    fitter = new_fitter(config, read_corpus(config))
    return fitter.fit(fitter.examples, fitter.examples.subset(NOTHING), fitter.loop(0))[0], fitter.examples


def probabilities(model, examples):
    return model.predict_examples(examples).filter(like="p_").to_numpy()


def batch_of(model, examples):
    method = model.extractor.method
    items = method.pack(model.network, model.scaled(examples))
    return items.batch(np.arange(0, len(items), len(items) // 4))


@pytest.mark.parametrize("data", ["eegmat", "deap", "mahnob", "manifest"])
def test_it_runs_on_each_kind_of_data_set(method, data, roots):
    overrides = (f"data={data}", f"data.root={roots[data]}", "data.modalities=null", "refit=false")
    run = physiofuse.train(*chosen(method), *overrides, "protocol.folds=2", "trainer.max_epochs=1")
    assert np.allclose(run.predictions.filter(like="p_").sum(axis=1), 1)
    assert run.metrics["trial"]["n"] == run.metrics["data"]["trials"] >= 4


def test_a_fold_learns_nothing_from_its_test_rows(method, monkeypatch):
    config, models, fit = configure(*chosen(method), *QUICK, "cache_dir=null"), [], Fitter.fit
    monkeypatch.setattr(Fitter, "fit", lambda *arguments: models.append(fit(*arguments)) or models[-1])

    def fit_first_fold(trials):
        corpus = read_corpus(config.replace(data=Given.of(trials)))
        split = config.protocol.splits(corpus.examples.table, config.seed)[0]
        fitter = new_fitter(config, corpus)
        return set(fitter.evaluate(split, fitter.loop(0)).tables["predictions"]["subject"])

    trials = noise_trials(5, 2, 6)
    tested = fit_first_fold(trials)
    for number, trial in enumerate(trials):
        if trial.subject in tested:
            signals = {**trial.signals, "eeg": noise(number, seconds=8, scale=500)}
            trials[number] = replace(trial, label="ba"[number % 3 > 0], signals=signals)
    assert fit_first_fold(trials) == tested
    (first, first_chosen), (second, second_chosen) = models
    assert first_chosen == second_chosen
    torch.testing.assert_close(
        *((model.network.state_dict(), vars(model.scaler)) for model in (first, second)), rtol=0, atol=0, equal_nan=True
    )


def test_every_parameter_gets_a_gradient(method):
    model, examples = trained(method)
    network = model.extractor.method.build(model.extractor.layout, model.shapes, 2).train()
    logits = network(batch_of(model, examples))
    assert logits.shape[1:] == (2,)
    if not list(network.parameters()):
        assert any(buffer.any() for buffer in model.network.buffers())  # scikit-learn fitted it
        return
    loss = logits[:, 0].square().sum() + logits[:, 1].sum()
    if aligner := getattr(network, "aligner", None):
        frames = Sequences.for_training(model.scaled(examples)).pack().batch(np.arange(1))
        loss += sum(physiofuse.alignment.cca_loss(*view) for view in aligner(frames, [len(frames["eeg"])]).values())
    loss.backward()
    assert [name for name, value in network.named_parameters() if value.grad is None or not value.grad.any()] == []


def test_it_can_overfit_a_tiny_set(method):
    config = configure(*chosen(method), *DATA, "data.effect=0", "trainer.max_epochs=25", "optimizer.lr=0.01")
    fitter = new_fitter(config, read_corpus(config))
    tiny = fitter.examples.subset(np.flatnonzero(fitter.examples.table["order"] == 0))
    model, _ = fitter.fit(tiny, tiny.subset(NOTHING), fitter.loop(0, chosen={"C": 100, "aligner_epochs": 1}))
    assert probabilities(model, tiny).argmax(axis=1).tolist() == tiny.targets.tolist()


def test_a_prediction_does_not_depend_on_its_batch_mates(method):
    model, examples = trained(method)
    rows = np.flatnonzero(examples.table["entry"] == 5)
    assert probabilities(model, examples.subset(rows)) == pytest.approx(probabilities(model, examples)[rows], abs=1e-5)


def test_it_saves_and_loads_to_equal_predictions(method, tmp_path):
    model, examples = trained(method)
    checkpoint.save(replace(model, provenance={"name": "test"}), tmp_path / "model.safetensors")
    assert np.array_equal(probabilities(physiofuse.load(tmp_path), examples), probabilities(model, examples))


def test_predictions_from_raw_files_equal_those_of_the_run_that_saved_the_model(method, roots, tmp_path, monkeypatch):
    kept, save = [], checkpoint.save
    monkeypatch.setattr(checkpoint, "save", lambda model, path: kept.append(model) or save(model, path))
    overrides = (*chosen(method), "data=manifest", f"data.root={roots['manifest']}", *QUICK)
    physiofuse.train(*overrides, folder=tmp_path / "run")
    expected = kept[0].predict_examples(read_corpus(configure(*overrides)).examples)
    loaded = physiofuse.load(tmp_path / "run")
    assert loaded.predict(roots["manifest"]).drop(columns=["label", "quality"]).equals(expected)
    assert len(loaded.embed(roots["manifest"])) == len(expected)


def test_it_predicts_a_rating_which_a_checkpoint_keeps(method, tmp_path):
    config = configure(*chosen(method), *DATA, "task=regression", "trainer.max_epochs=12", "optimizer.lr=0.01")
    fitter = new_fitter(config, read_corpus(config))
    examples = fitter.examples.with_targets(500 + 10 * fitter.examples.targets)
    model, _ = fitter.fit(examples, examples.subset(NOTHING), fitter.loop(0, chosen={"C": 100, "aligner_epochs": 1}))
    checkpoint.save(replace(model, provenance={"name": "test"}), tmp_path / "model.safetensors")
    predicted = physiofuse.load(tmp_path).predict_examples(examples)["predicted"]
    assert np.mean((predicted - examples.targets) ** 2) < examples.targets.var()


def test_it_trains_under_bfloat16_autocast_with_clipping(method):
    run = physiofuse.train(
        *chosen(method), *DATA, *QUICK, "trainer.precision=bf16-mixed", "trainer.gradient_clip_val=1", "refit=false"
    )
    assert np.allclose(run.predictions.filter(like="p_").sum(axis=1), 1)


@pytest.mark.cuda
def test_it_trains_on_cuda_and_predicts_there_as_on_the_cpu(method):
    run = physiofuse.train(*chosen(method), *DATA, *QUICK, "trainer=gpu")
    examples = trained(method)[1]
    on_gpu, on_cpu = (probabilities(physiofuse.load(run.folder, device=device), examples) for device in ("cuda", "cpu"))
    assert on_gpu == pytest.approx(on_cpu, abs=0.02)

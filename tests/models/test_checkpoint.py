import io
import json
import shutil
import subprocess
import sys
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
import safetensors.torch
import torch

import physiofuse
from physiofuse import PhysiofuseError, Trial
from physiofuse.evaluation.runs import read_run
from physiofuse.models.checkpoint import _checksum
from tests.bodies import wrist, write_e4
from tests.support import ROOT, command, configure, named, write_edf

VERSION_1 = ROOT / "tests/fixtures/version_1"
PRETRAINED = ("eegmat-aligned-fusion", "eegmat-hetemotionnet", "eegmat-aligned-fusion-subject")


@pytest.fixture(scope="module")
def trials():
    return list(configure("data.n_subjects=1", "data.n_trials=2", "data.duration_s=20").data.trials())


def rewritten(tmp_path, change):
    """The version 1 checkpoint with its metadata and description changed, under a valid checksum."""
    tensors = safetensors.torch.load_file(VERSION_1 / "run/model.safetensors")
    with safetensors.safe_open(VERSION_1 / "run/model.safetensors", "pt") as file:
        metadata = file.metadata()
    description = json.loads(metadata["description"])
    change(metadata, description)
    metadata["description"] = json.dumps(description)
    metadata["sha256"] = _checksum(metadata["description"], tensors)
    safetensors.torch.save_file(tensors, tmp_path / "model.safetensors", metadata)
    return tmp_path / "model.safetensors"


def test_a_version_1_checkpoint_predicts_what_it_did():
    expected = pd.read_csv(VERSION_1 / "predictions.csv")
    found = physiofuse.load(VERSION_1 / "run/model.safetensors").predict(VERSION_1 / "simulated.csv")
    assert found["p_high"].tolist() == pytest.approx(expected["p_high"].tolist(), abs=1e-3)


def test_a_version_1_run_folder_opens_whole_and_runs_again(cli):
    run = read_run(VERSION_1 / "run")
    assert {"predictions", "lags", "coupling", "curves"} <= set(run.tables)
    assert (run.predictions["label"] == run.predictions["predicted"]).mean() == run.metrics["example"]["accuracy"]
    assert cli("train", "--config-dir", run.folder, "--config-name", "config", "refit=false")[0] == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda meta, _: meta.update(format_version="4"), "version 4 is newer than 3. Upgrade"),
        (lambda meta, _: meta.pop("format"), "not written by physiofuse"),
        (lambda _, about: about.update(method="this"), "uses the method 'this'"),
        (lambda _, about: about["settings"].update(_target_="os.system"), "_target_ is not a setting"),
        (lambda _, about: about["settings"].update(hidden=10**6), "weights do not fit"),
    ],
)
def test_a_newer_or_forged_checkpoint_is_refused_and_imports_nothing(tmp_path, change, message):
    with pytest.raises(PhysiofuseError, match=rf"model\.safetensors cannot be loaded.*{message}"):
        physiofuse.load(rewritten(tmp_path, change))
    assert "this" not in sys.modules


@pytest.mark.parametrize("damage", ["cut", "flipped", "pickle", "empty"])
def test_a_damaged_checkpoint_is_named(tmp_path, damage):
    content, pickled = (VERSION_1 / "run/model.safetensors").read_bytes(), io.BytesIO()
    torch.save({"a": torch.ones(2)}, pickled)
    flipped = content[:-50] + bytes([content[-50] ^ 1]) + content[-49:]
    options = {"cut": content[:-9], "flipped": flipped, "pickle": pickled.getvalue(), "empty": b""}
    (tmp_path / "m.safetensors").write_bytes(options[damage])
    with pytest.raises(PhysiofuseError, match=r"m\.safetensors.*damaged.*Copy it again"):
        physiofuse.load("m.safetensors")


@pytest.mark.parametrize("name", PRETRAINED)
def test_pretrained_models_are_small_and_their_cards_state_their_scores(name):
    model, card = physiofuse.load(name), (ROOT / f"checkpoints/{name}.md").read_text()
    assert (model.classes, model.scaling == "subject") == (("rest", "arithmetic"), name.endswith("subject"))
    assert (ROOT / f"checkpoints/{name}.safetensors").stat().st_size < 5e6
    assert f"{model.provenance['example']['balanced_accuracy']:.2f}" in card


@pytest.mark.parametrize(("name", "score"), [("wrist-state", "balanced_accuracy"), ("eda-arousal", "ccc")])
def test_the_card_of_a_model_with_history_states_its_score_and_its_history(name, score):
    model, card = physiofuse.load(name), (ROOT / f"checkpoints/{name}.md").read_text()
    assert f"{model.provenance['example'][score]:.2f}" in card
    assert f"history_s={model.history_s:g}" in card


def test_a_new_process_elsewhere_predicts_by_name_whatever_the_channel_order(tmp_path, trials):
    channels = named(trials[0].signals["eeg"], trials[0].signals["ecg"])
    write_edf(tmp_path / "a.edf", channels)
    write_edf(tmp_path / "b.edf", dict(reversed(channels.items())))
    done = subprocess.run(
        command("predict", PRETRAINED[0], "a.edf", "b.edf"), capture_output=True, text=True, check=True
    )
    table = pd.read_csv(io.StringIO(done.stdout))
    assert ",".join(table) == "trial,start,duration,predicted,p_rest,p_arithmetic,quality"
    assert table["p_rest"][:2].tolist() == pytest.approx(table["p_rest"][2:].tolist(), abs=1e-6)


@pytest.mark.parametrize("name", PRETRAINED[:2])
def test_a_real_recording_gives_the_same_as_a_raw_reordered_or_resampled(real_data, name):
    model, path = physiofuse.load(name), real_data / "eegmat/Subject00_2.edf"
    raw = mne.io.read_raw(path, preload=True, verbose="error")
    expected = model.predict(path).query("start < 60")["p_rest"].to_numpy()
    for source, tolerance in ((raw.reorder_channels(raw.ch_names[::-1]), 0.001), (raw.copy().resample(256), 0.03)):
        assert np.abs(model.predict(source).query("start < 60")["p_rest"] - expected).mean() < tolerance


def test_a_missing_modality_is_masked_or_named_and_a_missing_electrode_is_rebuilt(trials):
    model, eeg = physiofuse.load(PRETRAINED[0]), trials[0].signals["eeg"]
    assert set(model.predict(Trial({"eeg": eeg}))["quality"]) == {0.5}
    with pytest.raises(PhysiofuseError, match=r"has no .*, only eeg"):
        physiofuse.load("eegmat-hetemotionnet").predict(Trial({"eeg": eeg}))
    fewer = replace(eeg, data=eeg.data[1:], channels=eeg.channels[1:])
    assert len(model.predict(Trial({"eeg": fewer.crop(0, 5), "ecg": trials[0].signals["ecg"]}))) == 1


def test_a_subject_scaled_model_takes_a_manifest_and_refuses_a_lone_trial(cli, tmp_path, trials):
    for number, trial in enumerate(trials):
        write_edf(tmp_path / f"{number}.edf", named(trial.signals["eeg"], trial.signals["ecg"]))
    (tmp_path / "both.csv").write_text("path,subject\n0.edf,a\n1.edf,a\n")
    (tmp_path / "each.csv").write_text("path,subject\n0.edf,a\n1.edf,b\n")
    for source in ("0.edf", "each.csv"):
        assert "would be scaled by itself" in cli("predict", PRETRAINED[2], source)[2]
    status, _, err = cli("predict", PRETRAINED[2], "both.csv", "--out", "out.csv")
    assert (status, "scaling=subject" in err, pd.read_csv("out.csv")["subject"].tolist()) == (0, True, ["a"] * 4)


def test_align_writes_lags_and_needs_an_aligner(cli, tmp_path):
    shutil.copy(VERSION_1 / "simulated.csv", tmp_path)
    status, out, err = cli("align", VERSION_1 / "run", "simulated.csv")
    assert (status, out.splitlines()[0], "mismatched" in err) == (0, "trial,modality,time,lag", True)
    assert "has no aligner" in cli("align", PRETRAINED[1], "simulated.csv")[2]
    assert "never overwritten" in cli("align", VERSION_1 / "run", "simulated.csv", "--out", "simulated.csv")[2]


def test_wrist_stress_needs_no_option_for_a_folder_a_manifest_or_a_missing_file(cli, tmp_path):
    for name, stressed in (("calm", False), ("tense", True)):
        write_e4(tmp_path / name, wrist(70, stressed))
    (tmp_path / "both.csv").write_text("path,subject\ncalm,a\ntense,b\n")
    for sources in (["calm", "tense"], ["both.csv"]):
        stress = pd.read_csv(io.StringIO(cli("predict", "wrist-stress", *sources)[1]))["p_stress"]
        assert stress[:2].max() + 0.1 < stress[2:].min()
    for name in ("calm", "tense"):
        (tmp_path / name / "EDA.csv").unlink()
    _, out, err = cli("predict", "wrist-stress", "both.csv")
    stress = pd.read_csv(io.StringIO(out))["p_stress"]
    assert (stress[:2].max() < stress[2:].min(), "eda is masked" in err) == (True, True)
    score = physiofuse.load("wrist-stress").provenance["example"]["balanced_accuracy"]
    assert f"{score:.2f}" in (ROOT / "checkpoints/wrist-stress.md").read_text()

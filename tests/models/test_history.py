"""Models that see a recording's past: they gain from it, never see the future, and stream."""

import logging
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import physiofuse
from physiofuse import PhysiofuseError, Signal, Trial
from tests.bodies import wrist
from tests.people import recording, study

COMMON = ("method.segment_s=20", "protocol.folds=2", "history_s=200")
RECIPES = {
    "features": ("experiment=baseline/features", "method.trees=20"),
    "fusion": (
        "experiment=aligned_fusion",
        "trainer.max_epochs=6",
        "method.aligner.least_coupling=null",
        "method.aligner.kind=ctw",
    ),
}
LOOK_AHEAD_S = 23


@pytest.fixture(scope="module", params=RECIPES)
def run(request, tmp_path_factory):
    return physiofuse.train(*RECIPES[request.param], *COMMON, trials=study(), folder=tmp_path_factory.mktemp("run"))


def streamed(model, trial, sizes):
    """The rows, and the seconds that had been sent when each came."""
    stream, tables, start = model.stream(trial), [], 0
    while start < trial.duration:
        stop = start + next(sizes)
        chunks = {m: s.data[:, round(start * s.sfreq) : round(stop * s.sfreq)] for m, s in trial.signals.items()}
        tables.append(stream.update(chunks).assign(sent=stop))
        start = stop
    tables.append(stream.close().assign(sent=trial.duration))
    table = pd.concat(filter(len, tables), ignore_index=True)
    return table.drop(columns="sent"), table["sent"]


def test_the_past_tells_states_apart_where_levels_do_not_and_the_results_say_so(run):
    without = physiofuse.train(*RECIPES["features"], *COMMON[:2], "refit=false", trials=study())
    assert run.metrics["example"]["balanced_accuracy"] > max(
        0.85, without.metrics["example"]["balanced_accuracy"] + 0.05
    )
    assert (without.metrics["history_note"], run.metrics["history_s"]) == (None, 200)
    assert "history_s=200" in physiofuse.load(run.folder).provenance["history_note"]


@pytest.mark.parametrize("onset", [0, 27.5])
def test_changing_the_future_changes_no_answer_and_changing_the_past_does(run, onset):
    model, (whole, _), (other, _) = physiofuse.load(run.folder), recording(50), recording(51)

    def answers(first_s, stop_s):
        signals = {m: replace(s, data=s.data.copy()) for m, s in whole.signals.items()}
        for modality, signal in signals.items():
            period = slice(round(4 * first_s), round(4 * stop_s))
            signal.data[:, period] = other.signals[modality].data[:, period]
        return model.predict(Trial(signals).cut(onset))["p_stress"].to_numpy()

    before, end = answers(0, 0), onset + 6 * 20
    after = answers(end + LOOK_AHEAD_S, 999)
    assert after[:6] == pytest.approx(before[:6], abs=1e-6)
    assert after[8] != before[8]
    longer_ago = answers(0, 10)
    assert longer_ago[5] != before[5]
    assert longer_ago[-1] == pytest.approx(before[-1], abs=1e-5)  # beyond history_s


@pytest.mark.parametrize("seconds", [320, 299.75, 11, 1])
def test_a_stream_gives_the_rows_of_predict_for_chunks_of_any_size(run, seconds):
    model, trial = physiofuse.load(run.folder), recording(50)[0].crop(0, seconds)
    for signal in trial.signals.values():
        signal.data[:, 400:720] = np.nan
    if seconds < 2:
        assert model.stream(trial).close().empty
        return
    expected, rng = model.predict(trial), np.random.default_rng(0)
    assert (expected["quality"] == 0).any() == (seconds > 200)
    for sizes in (iter(lambda: rng.choice([0, 0.25, 3.1, 7]), None), iter([999])):
        table, sent = streamed(model, trial, sizes)
        pd.testing.assert_frame_equal(table, expected, atol=1e-5, check_dtype=False)
    _, sent = streamed(model, trial, iter(lambda: 1, None))
    assert (sent - expected["start"] - expected["duration"]).max() <= LOOK_AHEAD_S


def test_a_stream_stays_the_same_size_and_outlasts_a_wrong_chunk(run):
    model, (trial, _) = physiofuse.load(run.folder), recording(50)
    stream, chunk, sizes = model.stream(trial), {m: s.data[:, :1200] for m, s in trial.signals.items()}, []
    for wrong in ({"temp": chunk["temp"], "eda": chunk["eda"].T}, {"ecg": [1.0]}, {"eda": "text"}):
        with pytest.raises(PhysiofuseError, match=r"shape \(1200, 1\). Give \(1, samples\)|has no ecg|no array"):
            stream.update(wrong)
        assert len(stream.update(chunk)) in (14, 15)
        sizes.append(len(pickle.dumps((stream._kept, [buffer.parts for buffer in stream._buffers.values()]))))
    assert sizes[2] < 1.02 * sizes[1]
    assert stream.close()["start"].tolist() == [880]
    with pytest.raises(PhysiofuseError, match="closed"):
        stream.update(chunk)


@pytest.mark.parametrize(
    ("name", "reason"), [("wrist-stress", "later samples"), ("eegmat-aligned-fusion-subject", "scaling=subject")]
)
def test_a_model_that_cannot_stream_says_why(name, reason):
    with pytest.raises(PhysiofuseError, match=f"cannot stream.*{reason}"):
        physiofuse.load(name).stream(Trial(wrist(10, False, 0)))


def test_a_stream_refuses_at_once_a_signal_that_it_could_never_use():
    with pytest.raises(PhysiofuseError, match="eda is in counts"):
        physiofuse.load("wrist-state").stream(Trial({"eda": Signal(np.empty((1, 0)), 4, ["EDA"], "counts")}))


def test_fine_tuning_keeps_the_history_and_any_network_or_loop_gets_it():
    keys = ("experiment=aligned_fusion", "method.fusion=basic", "trainer.max_epochs=1", "protocol=none")
    first = physiofuse.train(*keys, "network=late", "history_s=60", trials=study(2))
    tuned = physiofuse.load(physiofuse.train(*keys, f"finetune.checkpoint={first.folder}", trials=study(2)).folder)
    assert (tuned.history_s, tuned.network.classifier.encoders["temp"].in_features) == (60, 6 * 2)
    data = physiofuse.data_module("history_s=60", "method.fusion=basic", "protocol.folds=2", trials=study(4))
    assert next(iter(data.test_dataloader()))[0]["temp"].shape[2] == data.widths["temp"] == 6 * 2
    with pytest.raises(PhysiofuseError, match="history_s needs named frames"):
        physiofuse.train("experiment=hetemotionnet", "method.frames=samples", "history_s=60")


@pytest.mark.parametrize("lengths", [(60, 10), (200, 60)])
def test_on_noise_with_trials_of_unequal_length_it_scores_at_chance(lengths):
    rng = np.random.default_rng(0)
    trials = [
        Trial(
            {"temp": Signal(33 + 0.1 * rng.normal(size=4 * lengths[n % 2]), 4, ["T"], "degC")},
            f"s{s}",
            str(n),
            "ab"[n % 2],
        )
        for s in range(6)
        for n in range(12 if lengths[1] == 10 else 4)
    ]
    keys = (*RECIPES["features"], "history_s=200", "protocol.folds=2", "refit=false")
    assert physiofuse.train(*keys, trials=trials).metrics["example"]["balanced_accuracy"] == pytest.approx(
        0.5, abs=0.09
    )


@pytest.mark.parametrize(("options", "is_drift"), [({}, False), ({"effect": 0, "drift": 2}, True)])
def test_the_drift_control_scores_where_drift_tells_the_label_and_only_there(options, is_drift, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("physiofuse"), "propagate", True)
    with caplog.at_level(logging.INFO, "physiofuse"):
        found = physiofuse.audit(*RECIPES["features"], *COMMON, "data.modalities=[temp]", trials=study(4, **options))
    score = found.table.query("folds_over == 'subjects' and data == 'drift alone'")["balanced_accuracy"].item()
    assert score > 0.75 if is_drift else score < 0.62
    assert any("history_s=200" in sentence for sentence in found.verdict)
    assert any(message.startswith("1 of ") for message in caplog.messages)


@pytest.mark.parametrize(("seconds", "mentions"), [(80, 1), (20, 0)])
def test_a_run_on_long_recordings_mentions_the_key_once(seconds, mentions, monkeypatch):
    said = []
    monkeypatch.setattr("physiofuse.experiments.corpus.log.info", said.append)
    physiofuse.train(*RECIPES["features"], "protocol.folds=2", "refit=false", trials=study(2, seconds))
    assert sum("history_s" in line for line in said) == mentions

"""What `predict` says of signals that are partly or wholly unusable, and of another device's channels."""

from dataclasses import replace

import numpy as np
import pytest

import physiofuse
from physiofuse import Signal, Trial
from tests.bodies import wrist

MODELS = ["wrist-stress", "wrist-state"]


def on_a_table(conductance_us):
    rng = np.random.default_rng(0)
    return {
        "eda": Signal(conductance_us * rng.uniform(0.8, 1.2, 360), 4, ["EDA"], "uS"),
        "temp": Signal(rng.normal(22, 0.02, 360), 4, ["TEMP"], "degC"),
        "bvp": Signal(rng.normal(0, 0.5, 90 * 64), 64, ["BVP"]),
        "acc": Signal(rng.normal([[0], [0], [1]], 0.005, (3, 90 * 32)), 32, "xyz", "g"),
    }


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("conductance_us", [0, 0.005])
def test_a_band_on_a_table_has_no_class(name, conductance_us):
    table = physiofuse.load(name).predict(Trial(on_a_table(conductance_us)))
    assert table["quality"].tolist() == [0, 0, 0]
    assert table.loc[:, "predicted":].drop(columns="quality").isna().all(axis=None)


def test_cold_dry_skin_with_a_pulse_is_worn():
    signals = on_a_table(0.005) | {"bvp": wrist(90, False, 0)["bvp"]}
    assert physiofuse.load("wrist-stress").predict(Trial(signals))["quality"].min() > 0.95


def test_quality_is_the_share_of_usable_frames_over_the_models_modalities():
    signals = wrist(90, False, 0)
    signals["eda"].data[:, round(45 * signals["eda"].sfreq) :] = np.nan
    table = physiofuse.load("wrist-stress").predict(Trial({m: signals[m] for m in ("eda", "temp")}))
    assert table["quality"].tolist() == pytest.approx([2 / 3, 1 / 2, 1 / 3], abs=0.02)
    assert table["predicted"].notna().all()


@pytest.mark.parametrize("name", MODELS)
def test_of_several_pulse_channels_the_clearest_is_used_and_named(name, monkeypatch):
    model, pulse, notes = physiofuse.load(name), wrist(60, True, 0)["bvp"], []
    noise = np.random.default_rng(0).normal(size=pulse.data.shape)
    three = replace(pulse, data=np.concatenate([noise, pulse.data, -noise]), channels=("red", "green", "infrared"))
    monkeypatch.setattr("physiofuse.models.collection.log.warning", notes.append)
    assert model.predict(Trial({"bvp": three})).equals(model.predict(Trial({"bvp": pulse})))
    assert any("bvp green is used" in note for note in notes)


def test_wrist_state_is_the_same_for_any_scale_of_the_pulse_and_any_turn_or_unit_of_the_accelerometer():
    rng, model, signals = np.random.default_rng(0), physiofuse.load("wrist-state"), wrist(90, True, 0)
    moving = rng.normal([[0], [0], [1]], 0.1, (3, 90 * 32))
    turned = 512 * np.linalg.qr(rng.normal(size=(3, 3))).Q @ moving
    other = {"bvp": replace(signals["bvp"], data=1e4 - 300 * signals["bvp"].data), "acc": Signal(turned, 32, "abc")}
    first, second = (model.predict(Trial(signals | more)) for more in ({"acc": Signal(moving, 32, "xyz", "g")}, other))
    assert model.classes == ("rest", "stress", "exercise")
    assert np.allclose(first.filter(like="p_"), second.filter(like="p_"), atol=0.02)

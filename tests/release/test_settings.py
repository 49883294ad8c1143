"""Missing keys, moved classes and changed defaults: the mechanisms that later releases lean on."""

import json

import pytest

from physiofuse.experiments.config import Config
from physiofuse.experiments.overrides import Command
from physiofuse.support import releases
from tests.support import ROOT, configure

COMPOSED = json.loads((ROOT / "tests/fixtures/version_1/configs.json").read_text())


def config_of(values):
    return Config.from_dict({key: value for key, value in values.items() if key != "sweep"})


@pytest.mark.parametrize("line", COMPOSED)
def test_the_released_defaults_are_kept_for_every_experiment(line):
    command = Command.of([*line.split(), "cache_dir=null"])
    found = [command, *command.as_released()][-1].compose()
    assert config_of(found).differences(config_of(COMPOSED[line]).identity()) == []
    assert found.get("sweep") == COMPOSED[line].get("sweep")


@pytest.mark.parametrize("line", [line for line in COMPOSED if "paper/" in line])
def test_the_papers_settings_have_not_changed(line):
    assert configure(line).differences(config_of(COMPOSED[line]).identity()) == []


def test_a_missing_key_takes_the_released_behaviour_and_not_the_default(monkeypatch):
    monkeypatch.setitem(releases.ADDED, "Method", {"hop_s": 0.25})
    config = configure("experiment=baseline/logreg")
    stored = config.to_dict()
    del stored["method"]["hop_s"]
    assert (Config.from_dict(stored).method.hop_s, config.method.hop_s) == (0.25, 1)
    assert config.differences(stored) == ["method"]
    assert configure("experiment=baseline/logreg", "method.hop_s=0.25").differences(stored) == []


def test_a_class_that_moved_is_found_under_its_stored_path(monkeypatch):
    config = configure("experiment=baseline/logreg")
    stored = config.to_dict()
    monkeypatch.setitem(releases.MOVED, "physiofuse.gone.Logreg", stored["method"]["_target_"])
    stored["method"]["_target_"] = "physiofuse.gone.Logreg"
    assert (Config.from_dict(stored).method, config.differences(stored)) == (config.method, [])

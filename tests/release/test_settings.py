"""The chain that brings stored configs forward, and the defaults under which old work resumes."""

import json

import pytest

from physiofuse import PhysiofuseError
from physiofuse.experiments.config import Config, config_of, for_resuming
from physiofuse.experiments.overrides import Command
from physiofuse.support.releases import CONFIG_VERSION
from tests.support import ROOT, configure


def as_stored(composed):
    """A run stores each class under the path of the module that defines it."""
    paths = config_of(composed).to_dict()
    return composed | {key: composed[key] | {"_target_": paths[key]["_target_"]} for key in ("data", "method")}


COMPOSED = {
    (version, line): values
    for version in (1, 2)
    for line, values in json.loads((ROOT / f"tests/fixtures/version_{version}/configs.json").read_text()).items()
}


@pytest.mark.parametrize(("version", "line"), COMPOSED)
def test_a_released_command_resumes_under_the_defaults_of_its_release(version, line):
    stored = as_stored(COMPOSED[version, line])
    found = for_resuming(Command.of([*line.split(), "cache_dir=null"]), stored).compose()
    assert config_of(found).differences(stored) == []
    assert found.get("sweep") == stored.get("sweep")


@pytest.mark.parametrize(("version", "line"), [key for key in COMPOSED if "paper/" in key[1]])
def test_the_papers_settings_have_not_changed(version, line):
    """But for two corrections: the recurrence paper has no edge weights as features, and ACRNN took 3 s windows."""
    corrected = " method.kinds=[network,weights]" if "paper/recurrence" in line else ""
    if "acrnn" in line:
        corrected = " method.window_s=3 method.pool=[75,10]"
    assert configure(*(line + corrected).split()).differences(as_stored(COMPOSED[version, line])) == []


def test_a_key_is_filled_in_only_for_a_config_from_before_it():
    stored = configure("experiment=baseline/features").to_dict()
    assert (stored["format_version"], stored["preprocess"].pop("context")) == (CONFIG_VERSION, "recording")
    assert Config.from_dict({**stored, "format_version": 2}).preprocess.context == "trial"
    with pytest.raises(PhysiofuseError, match=r"preprocess\.context is not set"):
        Config.from_dict(stored)
    with pytest.raises(PhysiofuseError, match="Upgrade physiofuse"):
        Config.from_dict({**stored, "format_version": CONFIG_VERSION + 1})

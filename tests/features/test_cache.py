import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

from physiofuse.experiments.reading import extract
from physiofuse.features.cache import FeatureCache
from physiofuse.preprocessing.pipeline import Preprocess
from tests.support import Given, configure, noise, noise_trials


@pytest.fixture
def build(tmp_path, monkeypatch):
    """Extracts features, and returns them with the number of trials that had to be computed."""
    computed, apply = [], Preprocess.apply
    monkeypatch.setattr(Preprocess, "apply", lambda *given, **named: computed.append(1) or apply(*given, **named))

    def run(*overrides, trials=None):
        computed.clear()
        config = configure(*overrides)
        corpus = extract(Given.of(trials or noise_trials(1)), config.preprocess, config.method, FeatureCache(tmp_path))
        return corpus.examples, len(computed)

    return run


def test_a_second_run_computes_nothing_even_with_other_labels_or_widths(build):
    first, computed = build()
    relabelled = [replace(trial, label="xy"[number // 2]) for number, trial in enumerate(noise_trials(1))]
    second, again = build("method.hidden=7", trials=relabelled)
    assert (computed, again) == (4, 0)
    assert torch.equal(first[0]["eeg"], second[0]["eeg"])
    assert second.targets.tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("change", ["method.hop_s=1", "method.bands.alpha=[8,12]", "preprocess.reference=null"])
def test_a_changed_setting_is_recomputed(build, change):
    build()
    assert build(change)[1] == 4


def test_only_a_changed_recording_is_recomputed(build):
    trials = noise_trials(1)
    build(trials=trials)
    trials[2] = replace(trials[2], signals={**trials[2].signals, "eeg": noise(99)})
    assert build(trials=trials)[1] == 1


def test_a_killed_build_keeps_finished_entries_and_no_half_of_one(build, monkeypatch):
    written, write = [], Path.write_bytes

    def die_in_the_third(path, content):
        written.append(path)
        if len(written) == 3:
            write(path, content[:100])
            raise KeyboardInterrupt
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", die_in_the_third)
    with pytest.raises(KeyboardInterrupt):
        build()
    assert build()[1] == 2


def test_a_damaged_entry_is_recomputed(build, tmp_path):
    build()
    victim = next(tmp_path.rglob("*.safetensors"))
    victim.write_bytes(victim.read_bytes()[:-10])
    assert build()[1] == 1


def test_runs_that_share_a_cache_read_only_whole_entries(tmp_path):
    values = np.arange(200_000, dtype=np.float32)

    def write_and_read(_):
        FeatureCache(tmp_path).put("abcd", {"a": values}, {})
        return FeatureCache(tmp_path).get("abcd").arrays["a"].numpy()

    with ThreadPoolExecutor(4) as pool:
        assert all(np.array_equal(found, values) for found in pool.map(write_and_read, range(24)))


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs Linux")
def test_entries_are_mapped_and_hold_no_file_open(tmp_path):
    before = len(os.listdir("/proc/self/fd"))  # noqa: PTH208
    entries = [FeatureCache(tmp_path).put(f"key{n}", {"a": np.ones(9)}, {}) for n in range(20)]
    assert [entry.arrays["a"].sum() for entry in entries] == [9] * 20
    assert len(os.listdir("/proc/self/fd")) == before  # noqa: PTH208
    assert str(entries[0].source) in Path("/proc/self/maps").read_text()

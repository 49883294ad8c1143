import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ks_2samp

from physiofuse.features.cache import Entry, Excerpt
from physiofuse.features.examples import Examples, History
from physiofuse.features.history import past_coverage, summarise, with_cut_pasts


def plain_summaries(values, first, stop, past):
    """For frames 1 s apart, one example and one value."""
    seen = pd.Series(values[first - past : stop])
    own = seen[past:].mean()
    blocks = pd.Series([seen[end - 10 : end].mean() for end in range(past, 9, -10)], dtype=float).dropna()
    recent = [seen.tail(max(seconds, stop - first)).mean() - own for seconds in (60, 120, 300)]
    return np.nan_to_num([*recent, own - seen.mean(), np.sign(own - blocks).sum() / (len(blocks) + 6)])


@given(st.integers(0, 500), st.integers(1, 90), st.floats(0, 1), st.sampled_from([0, 0.3, 0.97]))
def test_the_summaries_equal_their_definitions_and_ignore_a_level(first, length, share, masked):
    rng = np.random.default_rng(first)
    values = np.where(rng.random(600) < masked, np.nan, rng.normal(size=600).cumsum()).astype(np.float32)
    past = int(share * first)
    places = [torch.tensor([number]) for number in (first, first + length, past)]
    for level in (0, 30):
        found = summarise(torch.tensor(values + level)[:, None], *places, hop_s=1)[0, :, 0]
        assert found.tolist() == pytest.approx(plain_summaries(values, first, first + length, past), abs=1e-4)


def examples_of(entries):
    rows = [
        {"entry": number, "first": first, "target": number % 2}
        for number, entry in enumerate(entries)
        for first in range(0, entry.facts["frames"], 10)
    ]
    return Examples(entries, pd.DataFrame(rows), ("long", "short"), history=History(1000, 1.0))


def test_in_training_the_length_of_a_trials_own_past_does_not_tell_its_class():
    examples = examples_of([Entry({}, {"frames": (300, 40)[number % 2]}) for number in range(60)])
    table = with_cut_pasts(examples, examples.targets, 0).table
    for column in table.filter(like="past_"):
        assert (table[column] <= table["first"]).all()
        assert ks_2samp(*(lengths for _, lengths in table.groupby("target")[column])).pvalue > 0.05
    assert table["past_whole"].max() == 30


def test_a_recording_of_several_trials_keeps_its_whole_past_up_to_the_limit():
    whole = Entry({}, {"frames": 2000})
    examples = examples_of([Excerpt(whole, first, first + 20, {"frames": 20}) for first in (100, 1500)])
    table = with_cut_pasts(examples, examples.targets, 0).table
    assert table[["past_whole", "past_since_trial"]].to_numpy().T.tolist() == [[100, 110, 1000, 1000], [0, 10, 0, 10]]


@pytest.mark.parametrize(("frames", "expected"), [(70, 0.1), (310, 0.5), (2000, 1)])
def test_the_coverage_of_the_past_is_its_mean_length_over_five_minutes(frames, expected):
    assert past_coverage(examples_of([Entry({}, {"frames": frames})] * 2)) == pytest.approx(expected)

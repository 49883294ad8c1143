from dataclasses import replace

import numpy as np
import pytest
import torch

from physiofuse.experiments.run import read_corpus
from physiofuse.methods.logreg import Logreg
from tests.support import Given, configure, noise_trials


@pytest.fixture(scope="module")
def corpus():
    trials = [noise_trials(2, 2, seconds)[number] for number, seconds in enumerate((5, 31, 8, 20))]
    return read_corpus(configure("experiment=baseline/logreg", data=Given.of(trials)))


@pytest.mark.parametrize("limit", [1, 10**9], ids=["in a file", "in memory"])
@pytest.mark.parametrize("seed", range(3))
def test_a_gathered_batch_equals_one_put_together_example_by_example(corpus, monkeypatch, limit, seed):
    monkeypatch.setattr("physiofuse.features.stacking._IN_MEMORY", limit)
    rng, method = np.random.default_rng(seed), corpus.extractor.method
    examples = corpus.examples.subset(rng.permutation(len(corpus.examples))[:5])
    chosen = rng.integers(5, size=4)
    found, expected = method.pack(None, examples).batch(chosen), method.collate([examples[row] for row in chosen])
    assert set(found) == set(expected)
    assert all(torch.equal(found[name], expected[name]) for name in expected)


def test_a_method_with_its_own_collate_gets_its_batches(corpus):
    class Counting(Logreg):
        def collate(self, items):
            return {"count": torch.tensor(len(items))}

    items = Counting(**dict(corpus.extractor.method)).pack(None, corpus.examples)
    assert replace(items, per_example={"row": torch.arange(7)}).batch(np.array([4])) == {"count": 1, "row": 4}

"""What the aligner sees of examples: unbroken stretches of each modality's timing frames."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from physiofuse.features.examples import Examples, Span
from physiofuse.features.stacking import stacked
from physiofuse.training.packed import EndToEnd

TIMING = ":timing"
_LONGEST = 256


def timing_view(by_feature: dict[str, Any]) -> dict[str, Any]:
    """By modality: its feature `modality:timing` where it has one, and else its own."""
    return {name: by_feature.get(name + TIMING, value) for name, value in by_feature.items() if ":" not in name}


@dataclass(frozen=True)
class Sequences:
    """The unbroken stretches of frames, `spans`, that the aligner warps."""

    examples: Examples
    spans: Sequence[Span]

    @classmethod
    def for_training(cls, examples: Examples) -> "Sequences":
        """With long stretches cut up, to bound the memory of a batch."""
        spans = []
        for span in examples.spans():
            pieces = -(-(span.stop - span.first) // _LONGEST)
            edges = np.linspace(span.first, span.stop, pieces + 1).round().astype(int).tolist()
            spans += [span._replace(first=first, stop=stop) for first, stop in pairwise(edges)]
        return cls(examples, spans)

    def at_most(self, count: int) -> "Sequences":
        """Evenly spread over all, if there are more."""
        rows = np.unique(np.linspace(0, len(self) - 1, min(count, len(self))).round().astype(int))
        return replace(self, spans=[self.spans[row] for row in rows])

    def pack(self, modalities: Iterable[str] | None = None) -> EndToEnd:
        names = timing_view({name: name for name in self.examples.shapes})
        frames, firsts = stacked(self.examples, self.spans, {name: names[name] for name in modalities or names})
        return EndToEnd(frames, len(self), firsts, np.array([span.stop - span.first for span in self.spans]))

    def __len__(self) -> int:
        return len(self.spans)

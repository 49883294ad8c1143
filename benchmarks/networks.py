"""Every fusion network on three real sets: `python -m benchmarks.networks DATA_FOLDER [OUT_FOLDER] [NETWORK ...]`.

Finished runs in OUT_FOLDER are read again, so an interrupted table goes on where it stopped.
"""

import sys
import time
from pathlib import Path

import physiofuse
from physiofuse.evaluation.runs import read_run
from physiofuse.experiments.config import configure
from physiofuse.experiments.overrides import Command
from physiofuse.experiments.run import read_corpus
from physiofuse.support.resources import resource

SETS = {
    "wearable_stress": ("wearable_stress.zip", "method.segment_s=30", "protocol.folds=5"),
    "noneeg": ("noneeg", "method.segment_s=30", "protocol.folds=5"),
    "eegmat": ("eegmat", "method.segment_s=10", "protocol.folds=4"),
}
BASELINE = "baseline/features"
NETWORKS = sorted(path.stem for path in (resource("conf") / "network").glob("*.yaml"))


def overrides(root: Path, data: str, row: str) -> list[str]:
    name, *keys = SETS[data]
    model = [f"experiment={BASELINE}"] if row == BASELINE else ["experiment=aligned_fusion", f"network={row}"]
    return [*model, f"data={data}", f"data.root={root / name}", *keys, "refit=false"]


def result(root: Path, out: Path, data: str, row: str) -> tuple[str, float]:
    """The score with its interval, and the run's CPU seconds once the frames are cached."""
    folder = out / data / row.replace("/", " ")
    if not (folder / "seconds.txt").exists():
        read_corpus(configure(Command.of(overrides(root, data, row))), quiet=True)
        started = time.process_time()
        physiofuse.train(*overrides(root, data, row), folder=folder)
        (folder / "seconds.txt").write_text(str(time.process_time() - started))
    found = read_run(folder).metrics["example"]
    score = "{:.3f} ({:.2f}-{:.2f})".format(found["balanced_accuracy"], *found["ci95"])
    return score, float((folder / "seconds.txt").read_text())


def parameters(root: Path, row: str) -> str:
    """Those of the network on wearable_stress, without the aligner's."""
    if row == BASELINE:
        return ""
    corpus = read_corpus(configure(Command.of(overrides(root, "wearable_stress", row))), quiet=True)
    network = corpus.extractor.method.build(corpus.extractor.layout, corpus.examples.shapes, 2)
    return f"{sum(parameter.numel() for parameter in network.classifier.parameters()):,}"


def main(root: str, out: str = "runs/benchmarks/networks", *rows: str) -> None:
    print(f"| `network=` | {' | '.join(SETS)} | Seconds | Parameters |\n|---|---|---|---|---|---|")
    for row in rows or (BASELINE, *NETWORKS):
        scores, seconds = zip(*(result(Path(root), Path(out), data, row) for data in SETS), strict=True)
        times = ", ".join(f"{each:.0f}" for each in seconds)
        print(f"| `{row}` | {' | '.join(scores)} | {times} | {parameters(Path(root), row)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

"""HetEmotionNet and recurrence networks, with ablations: `python -m benchmarks.methods DATA [OUT_FOLDER] [ROW ...]`.

Finished runs in OUT_FOLDER are read again, so an interrupted table goes on where it stopped.
"""

import sys
from pathlib import Path

import pandas as pd

import physiofuse
from benchmarks.stress import SETS
from physiofuse.evaluation.runs import Run, read_run

HET, RECURRENCE, PAST = "experiment=hetemotionnet", "experiment=recurrence_network", "history_s=1200"
# A row's overrides, and its number of seeds.
ROWS = {
    "baseline/features": ("experiment=baseline/features", 3),
    "HetEmotionNet": (HET, 3),
    "recurrence networks": (RECURRENCE, 3),
    "baseline/features, with history": (f"experiment=baseline/features {PAST}", 3),
    "HetEmotionNet, with history": (f"{HET} {PAST}", 3),
    "recurrence networks, with history": (f"{RECURRENCE} {PAST}", 1),
    "recurrence networks without levels": (f"{RECURRENCE} method.kinds=[network,weights]", 3),
    "the levels alone": (f"{RECURRENCE} method.kinds=[levels]", 1),
    "HetEmotionNet, seed 0": (HET, 1),
    **{name: (f"{HET} ablation={name}", 1) for name in ("no_gtn", "no_gcn", "no_gru", "no_temporal", "no_spectral")},
}
DATA = {**{name: (root, 30) for name, root in SETS.items()}, "eegmat": ("eegmat", 10)}


def runs_of(overrides: list[str], seeds: int, out: Path) -> list[Run]:
    """The runs under `overrides` with the seeds from 0, which are kept in `out`."""
    folders = [out / f"seed_{seed}" for seed in range(seeds)]
    for seed, folder in enumerate(folders):
        if not (folder / "metrics.json").exists():
            physiofuse.train(*overrides, "protocol.folds=5", "refit=false", f"seed={seed}", folder=folder)
    return list(map(read_run, folders))


def cell(runs: list[Run]) -> str:
    """The score per example over all seeds' test rows, and its interval from resampling subjects."""
    scoring = runs[0].scoring
    found = scoring.scores(pd.concat([run.to_score for run in runs], ignore_index=True))
    return "{:.3f} ({:.2f}-{:.2f})".format(found[scoring.headline], *found["ci95"])


def main(root: str, out: str = "runs/benchmarks/methods", *rows: str) -> None:
    print(f"| | Seeds | {' | '.join(DATA)} |\n|---|---|---|---|---|---|")
    for row in rows or ROWS:
        (overrides, seeds), cells = ROWS[row], []
        for data, (place, segment_s) in DATA.items():
            common = [f"data={data}", f"data.root={Path(root, place)}", f"method.segment_s={segment_s}"]
            cells.append(
                cell(runs_of([*overrides.split(), *common], seeds, Path(out, data, overrides.replace("/", " "))))
            )
        print(f"| {row} | {seeds} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

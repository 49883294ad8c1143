"""Emotion from skin conductance in CASE: `python -m benchmarks.emotion DATA [OUT_FOLDER]`.

Finished runs in OUT_FOLDER are read again, so an interrupted table goes on where it stopped.
"""

import sys
import zipfile
from pathlib import Path

from benchmarks.methods import cell, runs_of
from physiofuse.evaluation.runs import read_run
from physiofuse.evaluation.verdict import DRIFT, TIME
from physiofuse.experiments.config import configure
from physiofuse.experiments.controls import confounds, drift_alone
from physiofuse.experiments.overrides import Command
from physiofuse.experiments.run import read_corpus, run
from physiofuse.features.cache import FeatureCache

AROUSAL = "task=regression data.target=arousal"
FEATURES = "experiment=baseline/features"
# A row's overrides for arousal and for the four emotions, and its number of seeds.
ROWS = {
    "`eda_arousal`": ("experiment=eda_arousal", None, 3),
    "`eda_arousal history_s=0`": ("experiment=eda_arousal history_s=0", None, 1),
    "`baseline/features`": (f"{FEATURES} {AROUSAL}", FEATURES, 3),
    "`baseline/features history_s=1200`": (f"{FEATURES} history_s=1200 {AROUSAL}", f"{FEATURES} history_s=1200", 1),
    **{
        f"`{name}`": (f"experiment={name} {AROUSAL}", f"experiment={name}", 1)
        for name in ("aligned_fusion", "hetemotionnet", "recurrence_network")
    },
    TIME: (f"{FEATURES} {AROUSAL}", FEATURES, 1),
    DRIFT: ("experiment=eda_arousal", f"{FEATURES} history_s=1200", 1),
}


def control(row: str, overrides: list[str], folder: Path) -> str:
    if not (folder / "metrics.json").exists():
        config = configure(Command.of([*overrides, "refit=false"]))
        corpus = read_corpus(config)
        controls = confounds(corpus, config.data, FeatureCache(config.cache_dir)) if row == TIME else {}
        run(config, folder, controls[TIME] if controls else drift_alone(corpus, config.seed))
    return cell([read_run(folder)])


def main(root: str, out: str = "runs/benchmarks/emotion") -> None:
    with zipfile.ZipFile(Path(root, "case_eda.zip")) as archive:
        archive.extractall(out)
    data = ["data=manifest", f"data.root={Path(out, 'case_eda/trials.csv')}", "method.segment_s=10"]
    print("| `experiment=` | Seeds | Arousal, concordance | Four emotions, balanced accuracy |\n|---|---|---|---|")
    for row, (*tasks, seeds) in ROWS.items():
        cells = []
        for task, overrides in zip(("arousal", "emotions"), tasks, strict=True):
            folder = Path(out, task, row.strip("`").replace("/", " "))
            if overrides is None:
                cells.append("")
            elif row in (TIME, DRIFT):
                cells.append(control(row, [*overrides.split(), *data], folder))
            else:
                cells.append(cell(runs_of([*overrides.split(), *data], seeds, folder)))
        print(f"| {row} | {seeds} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

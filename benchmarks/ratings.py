"""Self-rated stress as a number: `python -m benchmarks.ratings WEARABLE_STRESS [OUT_FOLDER]`."""

import sys
from pathlib import Path

import physiofuse
from physiofuse.evaluation.runs import read_run

COMMON = ("data=wearable_stress", "task=regression", "data.target=stress", "method.segment_s=30", "refit=false")


def main(root: str, out: str = "runs/benchmarks/ratings") -> None:
    print("| `experiment=` | Concordance | Pearson's r | RMSE | RMSE of the training mean |\n|---|---|---|---|---|")
    for name in ("aligned_fusion", "baseline/features", "baseline/logreg"):
        if not ((folder := Path(out, name)) / "metrics.json").exists():
            physiofuse.train(f"experiment={name}", *COMMON, f"data.root={root}", folder=folder)
        found = read_run(folder).metrics["trial"]
        cells = [
            "{:.2f} ({:.2f} to {:.2f})".format(found[key], *found[f"{key}_ci95"])
            for key in ("ccc", "pearson_r", "rmse")
        ]
        print(f"| `{name}` | {' | '.join(cells)} | {found['training_mean_rmse']:.2f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Whole jobs, from raw files to the answer: `python -m benchmarks.jobs DATA [THREADS ...]`, by default on 1 and 2.

Each job is a new process with an empty feature cache, timed with its imports. DATA holds wearable_stress.zip.
The jobs take turns, and each time is a median, as a machine's speed can change from one minute to the next.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
THREAD_SETTINGS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")
EXPERIMENTS = (
    "experiment=baseline/features",
    "experiment=aligned_fusion",
    "experiment=aligned_fusion method.fusion=basic",
)
# The libraries that `predict` needs, imported as quickly as can be: with no garbage collection and no clean-up.
LIBRARIES = "import gc, os; gc.disable(); import torch, pandas, scipy.signal; os._exit(0)"


class Timed(NamedTuple):
    cpu_s: float
    wall_s: float
    output: str


def timed(arguments: list[object], threads: str) -> Timed:
    """Run Python with `arguments`."""
    with tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, **dict.fromkeys(THREAD_SETTINGS, threads), "XDG_CACHE_HOME": cache}
        before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
        command = [sys.executable, *map(str, arguments)]
        output = subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu_s = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return Timed(cpu_s, time.perf_counter() - started, output.strip())


def in_turns(jobs: list[Callable[[], Timed]], rounds: int) -> list[Timed]:
    """Each job's median times."""
    turns = [[job() for job in jobs] for _ in range(rounds)]
    return [
        Timed(median(run.cpu_s for run in runs), median(run.wall_s for run in runs), runs[0].output)
        for runs in zip(*turns, strict=True)
    ]


def trained(archive: Path, overrides: str, threads: str) -> Timed:
    """Five folds' scores, with the report. The output is the balanced accuracy per example."""
    with tempfile.TemporaryDirectory() as folder:
        keys = ["data=wearable_stress", f"data.root={archive}", "method.segment_s=30", "refit=false"]
        found = timed([ROOT / "train.py", *overrides.split(), *keys, f"hydra.run.dir={folder}/run"], threads)
        score = json.loads(Path(folder, "run/metrics.json").read_text())["example"]["balanced_accuracy"]
    return found._replace(output=f"{score:.3f}")


def predicted(archive: Path, threads: str) -> list[Timed]:
    """The median times of `predict` on one subject's recording, of `import torch` and of `LIBRARIES`, in turns."""
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(archive) as files:
        members = [name for name in files.namelist() if "/STRESS/S05/" in name]
        files.extractall(folder, members)
        program = Path(sys.executable).with_name("physiofuse")
        predict = [program, "predict", "wrist-state", Path(folder, members[-1]).parent]
        jobs = [predict, ["-c", "import torch"], ["-c", LIBRARIES]]
        times = in_turns([partial(timed, job, threads) for job in jobs], rounds=7)
    return [each._replace(output="") for each in times]


def main(root: str, *thread_counts: str) -> None:
    archive = Path(root, "wearable_stress.zip").absolute()
    print(
        "| Job | Threads | CPU (s) | Wall (s) | Score | Ratio, CPU and wall | Target |\n|---|---|---|---|---|---|---|"
    )
    for threads in thread_counts or ("1", "2"):
        peer = partial(timed, [ROOT / "benchmarks/neurokit_script.py", archive], threads)
        ours = [partial(trained, archive, overrides, threads) for overrides in EXPERIMENTS]
        script, features, aligned, basic = in_turns([peer, *ours], rounds=3)
        predict, bare_import, libraries = predicted(archive, threads)
        rows = [  # each with the two times of its ratio
            ("NeuroKit2 and scikit-learn", script, None, ""),
            ("`baseline/features`", features, (script, features), "12 times as fast as the script"),
            ("`aligned_fusion`", aligned, (script, aligned), "3 times as fast as the script"),
            ("the same, `method.fusion=basic`", basic, (aligned, basic), "aligned takes at most 1.3 times as long"),
            ("`import torch`", bare_import, None, ""),
            ("torch, pandas and `scipy.signal`", libraries, (libraries, bare_import), "the least for `predict`"),
            ("`predict wrist-state`", predict, (predict, bare_import), "at most 1.3 times the import"),
        ]
        for job, own, pair, target in rows:
            ratios = f"{pair[0].cpu_s / pair[1].cpu_s:.2f}, {pair[0].wall_s / pair[1].wall_s:.2f}" if pair else ""
            cells = [job, threads, f"{own.cpu_s:.1f}", f"{own.wall_s:.1f}", own.output, ratios, target]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Time and memory on a full-size simulated DEAP: `python -m benchmarks.deap_scale FOLDER [EXPERIMENT]`.

FOLDER receives 3.3 GB of noise in DEAP's layout, and the caches. Each row is a process of its own. The peer
only unpickles the same files. With `train` after the experiment, one epoch of two folds follows.
"""

import pickle
import shutil
import subprocess
import sys
import time
from pathlib import Path

from physiofuse.cli.printing import print_table
from tests.replicas import deap_ratings, deap_signals, write_deap


def child(task: str, folder: str, experiment: str, subjects: str) -> None:
    import physiofuse
    from physiofuse.experiments.config import Config
    from physiofuse.experiments.overrides import compose
    from physiofuse.experiments.run import read_corpus

    overrides = [f"experiment={experiment}", "data=deap", f"data.root={folder}/deap", f"cache_dir={folder}/cache"]
    overrides.append(f"data.subjects={list(range(1, int(subjects) + 1))}")
    started, examples = time.perf_counter(), "-"
    if task == "unpickle":
        for path in Path(folder, "deap").iterdir():
            pickle.loads(path.read_bytes(), encoding="latin1")
    elif task == "train":
        short = ["protocol=subject_kfold", "protocol.folds=2", "trainer.max_epochs=1", "refit=false"]
        examples = len(physiofuse.train(*overrides, *short, folder=f"{folder}/cache/run").predictions)
    else:
        examples = len(read_corpus(Config.from_dict(compose(overrides))).examples)
    peak_kb = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    print(examples, f"{time.perf_counter() - started:.1f}", f"{int(peak_kb) / 1e6:.2f}")


def main(folder: str, experiment: str = "paper/alignment", *more: str) -> None:
    for number in range(1, 33):
        if not Path(folder, "deap", f"s{number:02d}.dat").exists():
            write_deap(Path(folder, "deap"), number, deap_signals(number), deap_ratings(number))
    rows = []
    for task, subjects in [("unpickle", 32), ("build", 8), ("build", 16), ("build", 32), ("cached", 32)] + [
        (task, 32) for task in more
    ]:
        if task == "build":
            shutil.rmtree(Path(folder, "cache"), ignore_errors=True)
        command = [sys.executable, "-m", __spec__.name, "--child", task, folder, experiment, str(subjects)]
        examples, seconds, peak = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.split()
        ratio = float(seconds) / float(rows[0][3] if rows else seconds)
        rows.append([task, subjects, examples, seconds, f"{ratio:.1f}", peak])
    print_table(["task", "subjects", "examples", "seconds", "/ unpickle", "peak memory (GB)"], rows)


if __name__ == "__main__":
    child(*sys.argv[2:]) if sys.argv[1] == "--child" else main(*sys.argv[1:])

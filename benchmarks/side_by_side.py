"""`parallel=local` against two runs at once, one thread each: `python -m benchmarks.side_by_side [EPOCHS]`."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from physiofuse.cli.printing import print_table
from tests.support import command


def main(epochs: str = "12") -> None:
    settings = [
        "experiment=hetemotionnet",
        "method.frames=samples",
        "protocol.folds=4",
        "refit=false",
        "optimizer.patience=null",
    ]
    environment = {**os.environ, "OMP_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:

        def seconds(*runs: list[str]) -> float:
            started = time.perf_counter()
            commands = [
                command("train", *settings, "trainer.accelerator=cpu", f"trainer.max_epochs={epochs}", *each)
                for each in runs
            ]
            processes = [
                subprocess.Popen(each, env=environment, cwd=folder, stdout=subprocess.DEVNULL) for each in commands
            ]
            assert not any([process.wait() for process in processes])  # noqa: C419
            return time.perf_counter() - started

        seconds(["trainer.max_epochs=1", "optimizer.epoch_steps=[1,1]"])  # fills the cache for all
        apart = seconds(["hydra.run.dir=a"], ["hydra.run.dir=b"])
        together = seconds(["hydra.run.dir=c", "parallel=local", "parallel.jobs=2"])
        same = Path(folder, "a/predictions.csv").read_bytes() == Path(folder, "c/predictions.csv").read_bytes()
    header = ["two runs at once (s)", "parallel.jobs=2 (s)", "throughput (at least 85%)", "same predictions"]
    print_table(header, [[f"{apart:.0f}", f"{together:.0f}", f"{apart / 2 / together:.0%}", same]])


if __name__ == "__main__":
    main(*sys.argv[1:])

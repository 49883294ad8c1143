"""Memory for a replica of WESAD with three files of 1 GB: `python -m benchmarks.wesad_scale FOLDER`."""

import os
import subprocess
import sys
import time
from pathlib import Path

COMMANDS = ("inspect", "train experiment=baseline/features protocol.folds=3 method.segment_s=60 cache_dir=null")


def main(folder: str) -> None:
    if not Path(folder).exists():  # in a process of its own, whose peak is not inherited
        code = "import sys, pathlib, tests.replicas as r; r.wesad_set(pathlib.Path(sys.argv[1]), (2, 3, 4), 185)"
        subprocess.run([sys.executable, "-c", code, folder], check=True)
    size = sum(path.stat().st_size for path in Path(folder).rglob("*.pkl"))
    print(f"| On {size / 1e9:.1f} GB | Seconds | Peak memory (GB) |\n|---|---|---|")
    for words in COMMANDS:
        start, code = time.perf_counter(), "from physiofuse.cli import main; raise SystemExit(main())"
        arguments = [sys.executable, "-c", code, *words.split(), "data=wesad", f"data.root={folder}"]
        _, status, usage = os.wait4(subprocess.Popen(arguments, stdout=subprocess.DEVNULL).pid, 0)
        assert status == 0
        print(f"| `{words}` | {time.perf_counter() - start:.0f} | {usage.ru_maxrss / 1e6:.1f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Text recordings against `pandas.read_csv`, each in a process of its own: `python -m benchmarks.reading`.

Memory is the growth of the process's peak. The last row is a file just within the limit, under a cap of 4 GB.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import physiofuse
from physiofuse.cli.printing import print_table

SITES = "Fp1,Fp2,F3,F4,F7,F8,C3,C4,P3,P4,T7,T8,O1,O2,Fz,Cz"


def write(path: Path, layout: str, megabytes: int) -> None:
    """Simulated noise at 1000 Hz. A thousand rows of it repeat, under times that go on."""
    rng, width = np.random.default_rng(0), 1 if layout == "time and one channel" else 16
    tails = [f"{n:03d}," + ",".join(f"{value:.4f}" for value in rng.normal(0, 30, width)) + "\n" for n in range(1000)]
    with path.open("w") as file:
        file.write("time," + ",".join(SITES.split(",")[:width]) + "\n")
        for second in range(10**6):
            stamp = f"{np.datetime64(1_700_000_000 + second, 's')}." if "dates" in layout else f"{second}."
            block = "".join(stamp + tail for tail in tails)
            if file.tell() + len(block) > megabytes * 1e6:
                return
            file.write(block)


def child(reader: str, path: str) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (4_000_000_000,) * 2)
    Path(small := f"{path}.small").write_text("time,Cz\n0,1\n0.01,2\n")
    read = physiofuse.read_recording if reader == "ours" else pd.read_csv
    read(small)  # imports

    def peak_mb() -> float:
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3

    with Path(path).open("rb") as file:  # both find it in the system's cache
        while file.read(2**20):
            pass
    before, started = peak_mb(), time.perf_counter()
    read(path)
    print(time.perf_counter() - started, peak_mb() - before)


def main() -> None:
    rows = []
    cases = [("time and 16 channels", 200), ("time and one channel", 200), ("dates and 16 channels", 200)]
    for layout, megabytes in [*cases, ("time and one channel", 499)]:
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder, "recording.csv"), layout, megabytes)
            commands = [[sys.executable, "-m", __spec__.name, reader, path] for reader in ("ours", "pandas")]
            found = [
                [subprocess.check_output(each).split() for each in commands] for _ in range(3 if megabytes < 400 else 1)
            ]
        ours, theirs = np.median(np.array(found, float), axis=0)
        rows.append(
            [layout, megabytes, f"{ours[0]:.1f}", f"{ours[1]:.0f}", *(f"{ratio:.2f}" for ratio in ours / theirs)]
        )
    print_table(["layout", "MB", "seconds", "memory (MB)", "time / pandas", "memory / pandas"], rows)


if __name__ == "__main__":
    child(*sys.argv[1:]) if sys.argv[1:] else main()

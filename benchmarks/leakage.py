"""The audit of `paper/hetemotionnet` on one simulated DEAP subject: `python -m benchmarks.leakage`.

The signals are white noise and the ratings are random, so there is nothing to learn.
"""

import sys
import tempfile
from pathlib import Path

from physiofuse.cli import main
from tests.replicas import deap_set

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        deap_set(Path(folder), participants=1, trials=40, seconds=60)
        sys.exit(
            main(["audit", "experiment=paper/hetemotionnet", "data=deap", f"data.root={folder}", "cache_dir=null"])
        )

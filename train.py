"""Run an experiment: `python train.py experiment=quickstart`. The same as `physiofuse train`."""

import sys

from physiofuse.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))

"""The one check before a file is written: no input, recording, manifest or finished result is ever replaced.

A reader may open more files than it is given, such as those of a manifest or a BrainVision header. So the check does
not rely on a list of inputs: a file that exists is replaced only if it is recognised as an earlier output.
"""

import json
import re
from collections.abc import Sequence
from pathlib import Path

from physiofuse.support.errors import PhysiofuseError, shown

RUN_FILES = ("config.yaml", "predictions.csv", "lags.csv", "subjects.csv", "model.safetensors", "report.html")

_HEAD_BYTES = 65_536
_FIGURES_AND_TEXT = (".png", ".pdf", ".svg", ".gif", ".md", ".tex")
_OUR_COLUMNS = (  # that the table of each command has, and that no recording or manifest has
    {"trial", "start", "duration", "predicted"},
    {"trial", "modality", "time", "lag"},
    {"time", "onset", "modality"},
    {"file", "offset", "drift_ppm"},
    {"run", "against", "difference"},
    {"seeds", "score", "score_sd"},
    {"number", "state", "search_score"},
    {"folds_over", "protocol", "data"},
)


def check_output(path: Path, inputs: Sequence[Path] = (), *, header: str | None = None) -> None:
    """Raise if writing `path` would lose something. `header` is the first line of the table to be written."""
    if path.is_dir():
        raise PhysiofuseError(f"{shown(path)} is a folder. Give the name of a file to write.")
    if not path.is_file():
        return
    if any(source.exists() and path.samefile(source) for source in inputs):
        what = "is an input, which is"
    elif _belongs_to_finished_run(path):
        what = "belongs to a finished run, which is"
    elif _is_earlier_output(path, header):
        return
    elif any(path.resolve().is_relative_to(source.resolve()) for source in inputs):
        what = "is an input, which is"
    elif _may_hold_data(path):
        what = "exists and is no earlier output. It may be an input or a recording, and those are"
    else:
        return
    raise PhysiofuseError(f"{shown(path)} {what} never overwritten. Choose another name, or move that file.")


def _belongs_to_finished_run(path: Path) -> bool:
    path = path.resolve()
    try:
        tables = json.loads(path.with_name("metrics.json").read_text(encoding="utf-8-sig"))["tables"]
        return path.name in (*RUN_FILES, "metrics.json", *(f"{name}.csv" for name in tables))
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _is_earlier_output(path: Path, header: str | None) -> bool:
    head = _head(path)
    if path.suffix in _FIGURES_AND_TEXT:
        return True
    if path.suffix == ".npz":
        return head[30:].startswith(b"frame_times.npy")  # the name of the first array of a video
    if path.suffix == ".fif":
        return b"Units: {" in head  # the line that `record_units` adds to the description
    first_line = head.decode("utf-8-sig", "replace").partition("\n")[0].rstrip("\r")
    columns = set(first_line.split(","))
    is_measures = {"trial", "start", "duration"} <= columns and any(name.endswith("_usable") for name in columns)
    is_ours = first_line == header or is_measures or any(ours <= columns for ours in _OUR_COLUMNS)
    return is_ours and "path" not in columns


def _may_hold_data(path: Path) -> bool:
    """False only for an empty file, or for text with no number and no manifest's `path` column."""
    return bool(re.search(rb"[0-9\x00-\x08]|(?i:\bpath\b)", _head(path)))


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)

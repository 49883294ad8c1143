"""One recording file in, one `Trial` out."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from physiofuse.io.edf import open_edf
from physiofuse.trial import Trial, assemble


def read_recording(
    path: str | PathLike[str], *, modality: str | None = None, channels: Mapping[str, str] | None = None
) -> Trial:
    """Read an EDF or BDF file."""
    path = Path(path)
    found = [channel.load() for channel in open_edf(path)]
    return assemble(found, path.stem, modality=modality, overrides=channels)

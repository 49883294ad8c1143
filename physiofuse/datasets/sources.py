"""Whatever a user hands over, as trials: a recording, a manifest, an `mne.io.Raw` or a `Trial`."""

from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from physiofuse.datasets.base import Caution, ClockRule, Item
from physiofuse.datasets.events import Cutter
from physiofuse.datasets.manifest import Manifest
from physiofuse.datasets.manifest_rows import is_manifest
from physiofuse.io.recording import read_recording
from physiofuse.signals.trial import Trial
from physiofuse.support.errors import PhysiofuseError


def manifest_at(path: str | PathLike[str], target: str | None, **settings: Any) -> Manifest:
    """A manifest whose rows are its trials. `target` is the column of labels, and None reads any that are there."""
    unused = dict.fromkeys(("threshold", "events", "event_period", "baseline_event"))
    return Manifest.parse({"root": path, "target": target, "ties": "low", **unused, **settings})


def items_of(
    source: Any,
    *,
    sfreq: float | None = None,
    channels: Mapping[str, str] | None = None,
    encoding: str | None = None,
    skip_bad: bool = False,
    sync: ClockRule | None = None,
) -> Iterator[Item]:
    """The trials of `source`, or of each source in a list. Labels are optional."""
    if isinstance(source, Trial):
        yield from Cutter().trials(source)
    elif isinstance(source, list | tuple):
        for part in source:
            yield from items_of(part, sfreq=sfreq, channels=channels, encoding=encoding, skip_bad=skip_bad, sync=sync)
    elif hasattr(source, "get_channel_types") and (hasattr(source, "n_times") or hasattr(source, "event_id")):
        yield from Cutter().trials(Trial.from_mne(source, channels=channels))
    elif not isinstance(source, str | PathLike):
        raise PhysiofuseError(
            f"A {type(source).__name__} cannot be read. Give a path, a Trial, an MNE Raw or Epochs, or a list of them."
        )
    elif is_manifest(Path(source).expanduser(), encoding):
        manifest = manifest_at(
            source, None, channels=dict(channels or {}), encoding=encoding, skip_bad=skip_bad, sync=sync
        )
        yield from manifest.trials()
        overlaps = manifest.shared_samples()
        if overlaps:
            yield Caution(f"{overlaps[0]} With {len(overlaps)} such pairs, only a split by subject is free of leaks.")
    else:
        yield from Cutter().trials(read_recording(source, sfreq=sfreq, channels=channels, encoding=encoding))

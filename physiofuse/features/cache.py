"""Features on disk: one file per recording or trial, named by a hash of all that went into it."""

import json
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
import torch
from safetensors import SafetensorError, safe_open
from torch import Tensor

from physiofuse.io.output import atomic
from physiofuse.support.errors import shown
from physiofuse.support.progress import log


class Entry:
    """Arrays by name, and a few facts about them. Arrays in a file are mapped when first needed."""

    def __init__(self, source: Path | Mapping[str, Tensor], facts: Mapping[str, Any]) -> None:
        self.source, self.facts = source, facts

    @cached_property
    def arrays(self) -> Mapping[str, Tensor]:
        if not isinstance(self.source, Path):
            return self.source
        with safe_open(self.source, framework="pt") as file:
            return {name: file.get_tensor(name) for name in sorted(file.keys())}

    def __reduce__(self) -> tuple[Any, ...]:
        return Entry, (self.source, self.facts)  # another process maps the file again, in place of getting a copy


class Excerpt(Entry):
    """Frames `first` to `stop` of a recording's entry: those of one trial."""

    def __init__(self, whole: Entry, first: int, stop: int, facts: Mapping[str, Any]) -> None:
        super().__init__(whole.source, facts)
        self.whole, self.first, self.stop = whole, first, stop

    @cached_property
    def arrays(self) -> Mapping[str, Tensor]:
        return {name: values[self.first : self.stop] for name, values in self.whole.arrays.items()}

    def __reduce__(self) -> tuple[Any, ...]:
        return Excerpt, (self.whole, self.first, self.stop, self.facts)


class FeatureCache:
    """Entries appear whole or not at all, so runs may share a folder or be killed. None keeps nothing."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder

    def get(self, key: str) -> Entry | None:
        """The entry, or None if it is absent or damaged."""
        if self.folder is None:
            return None
        try:
            return _read(self._path(self.folder, key))
        except (OSError, SafetensorError, KeyError, TypeError, ValueError):
            return None

    def put(self, key: str, arrays: Mapping[str, np.ndarray], facts: Mapping[str, Any]) -> Entry:
        arrays = {name: np.ascontiguousarray(array, np.float32) for name, array in sorted(arrays.items())}
        if self.folder is None:
            return Entry({name: torch.tensor(array) for name, array in arrays.items()}, facts)
        path = self._path(self.folder, key)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            log.warning(
                f"{shown(self.folder)}: {error.strerror}, so features are kept in memory. Set another cache_dir."
            )
            self.folder = None
            return self.put(key, arrays, facts)
        with atomic(path) as temporary:
            temporary.write_bytes(safetensors.numpy.save(dict(arrays), {"facts": json.dumps(facts)}))
        return _read(path)

    @staticmethod
    def _path(folder: Path, key: str) -> Path:
        return folder / "features" / key[:2] / f"{key}.safetensors"


def _read(path: Path) -> Entry:
    with safe_open(path, framework="numpy") as file:  # which checks that the file is whole
        return Entry(path, json.loads(file.metadata()["facts"]))

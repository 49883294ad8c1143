"""Align and fuse body signals to recognise emotion and other states."""

from importlib import import_module
from importlib.metadata import version
from typing import Any

from physiofuse.support.errors import PhysiofuseError

__version__ = version("physiofuse")
__all__ = [
    "Model",
    "PhysiofuseError",
    "Signal",
    "Trial",
    "audit",
    "data_module",
    "load",
    "measures",
    "read_recording",
    "sync",
    "train",
]

# Imported on first use, so that `import physiofuse` does not wait for torch.
_HOMES = {
    "Model": "models.model",
    "Signal": "signals.trial",
    "Trial": "signals.trial",
    "audit": "experiments.auditing",
    "data_module": "experiments.loaders",
    "load": "models.checkpoint",
    "measures": "physiology.table",
    "read_recording": "io.recording",
    "sync": "clocks.matching",
    "train": "experiments.run",
}
_SUBPACKAGES = {"alignment", "datasets", "features", "methods", "preprocessing", "recurrence", "report"}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"physiofuse.{_HOMES[name]}"), name)
    if name in _SUBPACKAGES:
        return import_module(f"physiofuse.{name}")
    raise AttributeError(f"module 'physiofuse' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_SUBPACKAGES})

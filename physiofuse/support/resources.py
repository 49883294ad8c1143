"""Folders that stand at the top of a checkout, and inside the package once it is installed."""

from pathlib import Path


def resource(name: str) -> Path:
    """The path of `conf` or `checkpoints`, in a checkout or in an installed package."""
    package = Path(__file__).parents[1]
    return package / name if (package / name).is_dir() else package.parent / name

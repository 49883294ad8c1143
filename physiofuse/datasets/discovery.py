"""Finding a data set's files below `data.root`."""

import re
from collections import defaultdict
from pathlib import Path

from physiofuse.support.errors import PhysiofuseError, listed, shown

_DEPTH = 3


def find_files(root: Path, pattern: str, depth: int = _DEPTH) -> dict[Path, list[Path]]:
    """Files whose whole name matches `pattern`, by folder, at the shallowest level below `root` that has any."""
    if not root.is_dir():
        cause = "is a file, not a folder" if root.exists() else "does not exist"
        raise PhysiofuseError(f"data.root={shown(root)} {cause}. Give the folder that holds the unpacked data.")
    folders = [root]
    for _ in range(depth + 1):
        children = [
            child
            for folder in folders
            for child in _children(folder)
            if not child.name.startswith(".") and child.name != "__MACOSX"
        ]
        found = defaultdict(list)
        for child in children:
            if re.fullmatch(pattern, child.name, re.I) and child.is_file():
                found[child.parent].append(child)
        if found:
            return dict(found)
        folders = [child for child in children if child.is_dir()]
    return {}


def one_folder(root: Path, found: dict[Path, list[Path]], expected: str) -> list[Path]:
    """The files of the only folder in `found`. `expected` describes the layout and where to get the data."""
    if not found:
        raise PhysiofuseError(f"data.root={shown(root)} holds no data. Expected {expected}")
    if len(found) > 1:
        raise PhysiofuseError(
            f"data.root={shown(root)} holds the data more than once, in {listed(map(shown, found), 4)}. "
            "Set data.root to one of them."
        )
    return next(iter(found.values()))


def _children(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except PermissionError:
        return []

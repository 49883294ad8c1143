"""Finding a data set's files below `data.root`."""

import re
from collections import defaultdict
from typing import TypeVar, cast

from physiofuse.io.archives import Place, visible
from physiofuse.support.errors import PhysiofuseError, listed, shown

P = TypeVar("P", bound=Place)

_DEPTH = 3


def find_files(root: P, pattern: str, depth: int = _DEPTH) -> dict[P, list[P]]:
    """Files whose whole name matches `pattern`, by folder, at the shallowest level below `root` that has any."""
    if not root.is_dir():
        cause = "is a file, not a folder" if root.exists() else "does not exist"
        raise PhysiofuseError(f"data.root={shown(root)} {cause}. Give the folder that holds the unpacked data.")
    folders: list[Place] = [root]
    for _ in range(depth + 1):
        children = [child for folder in folders for child in visible(folder)]
        found = defaultdict(list)
        for child in children:
            if re.fullmatch(pattern, child.name, re.I) and child.is_file():
                found[child.parent].append(child)
        if found:
            return cast("dict[P, list[P]]", dict(found))
        folders = [child for child in children if child.is_dir()]
    return {}


def one_folder(root: Place, found: dict[P, list[P]], expected: str) -> list[P]:
    """The files of the only folder in `found`. `expected` describes the layout and where to get the data."""
    if not found:
        raise PhysiofuseError(f"data.root={shown(root)} holds no data. Expected {expected}")
    if len(found) > 1:
        raise PhysiofuseError(
            f"data.root={shown(root)} holds the data more than once, in {listed(map(shown, found), 4)}. "
            "Set data.root to one of them."
        )
    return next(iter(found.values()))

"""Finding a data set's files below `data.root`."""

import re
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path
from typing import TypeVar, cast

from physiofuse.io.archives import Place, visible
from physiofuse.support.errors import PhysiofuseError, listed, shown

P = TypeVar("P", bound=Place)

_DEPTH = 3


def find_files(root: P, pattern: str, depth: int = _DEPTH) -> dict[P, list[P]]:
    """Files whose whole name matches `pattern`, by folder, at the shallowest level below `root` that has any."""
    _check_folder(root)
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


def numbered_files(root: Path, pattern: str, wanted: Collection[int] | None, expected: str) -> dict[int, Path]:
    """By rising number, the files at any depth whose path ends in `pattern`, whose one group is that number."""
    _check_folder(root)
    found: dict[int, Path] = {}
    folders: list[Place] = [root]
    for _ in range(_DEPTH + 2):
        children = [child for folder in folders for child in visible(folder)]
        for child in cast("list[Path]", children):
            match = re.search(f"/{pattern}$", child.as_posix(), re.I)
            if match and child.is_file() and (first := found.setdefault(int(match[1]), child)) != child:
                one_folder(root, {first: [], child: []}, expected)
        folders = [child for child in children if child.is_dir()]
    if not found:
        one_folder(root, {}, expected)
    absent = sorted(set(wanted or ()) - set(found))
    if absent:
        raise PhysiofuseError(f"data.root={shown(root)} has no subject {listed(absent)}. Correct data.subjects.")
    return {number: found[number] for number in sorted(found) if wanted is None or number in wanted}


def _check_folder(root: Place) -> None:
    if not root.is_dir():
        cause = "is a file, not a folder" if root.exists() else "does not exist"
        raise PhysiofuseError(f"data.root={shown(root)} {cause}. Give the folder that holds the unpacked data.")

"""A file or folder inside a zip archive, read in place as if it lay on disk."""

import io
import os
import shutil
import stat
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path, PurePosixPath

from physiofuse.io.limits import check_size
from physiofuse.support.errors import PhysiofuseError, first_line, shown

_MAX_BYTES = 4_000_000_000
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, ValueError)


@dataclass(frozen=True, order=True)
class Zipped:
    """Has the members of `Path` that readers use. Sizes are those once unpacked, so the same limits apply."""

    archive: Path
    at: PurePosixPath = PurePosixPath()  # noqa: RUF009 (it is immutable)

    def __str__(self) -> str:
        return str(self.archive / self.at)

    def __truediv__(self, name: str) -> "Zipped":
        return Zipped(self.archive, self.at / name)

    @property
    def name(self) -> str:
        return self.at.name or self.archive.name

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix

    @property
    def parent(self) -> "Zipped":
        return Zipped(self.archive, self.at.parent)

    def is_file(self) -> bool:
        return self.at in self._members()

    def is_dir(self) -> bool:
        return self.at in _index(self.archive, self.archive.stat().st_mtime_ns)[1]

    def exists(self) -> bool:
        return self.is_file() or self.is_dir()

    def iterdir(self) -> Iterator["Zipped"]:
        return (self / name for name in _index(self.archive, self.archive.stat().st_mtime_ns)[1][self.at])

    def stat(self) -> os.stat_result:
        return os.stat_result((stat.S_IFREG, 0, 0, 1, 0, 0, self._members()[self.at].file_size, 0, 0, 0))

    @contextmanager
    def open(self, mode: str = "rb") -> Iterator[io.BufferedIOBase]:
        member = self._members()[self.at]
        archive = _open_archive(self.archive, self.archive.stat().st_mtime_ns, os.getpid())
        with _naming_damage(self.archive), archive.open(member) as file:
            assert isinstance(file, io.BufferedIOBase)
            yield file

    def read_bytes(self) -> bytes:
        with self.open() as file:
            return file.read(self.stat().st_size + 1)

    def _members(self) -> dict[PurePosixPath, zipfile.ZipInfo]:
        return _index(self.archive, self.archive.stat().st_mtime_ns)[0]


Place = Path | Zipped


def opened(path: Path) -> Place:
    """The top folder of a zip archive, and any other path as it is."""
    return Zipped(path) if path.suffix.lower() == ".zip" and path.is_file() else path


def visible(folder: Place) -> list[Place]:
    """What a folder holds, in order, less what operating systems hide there."""
    try:
        children: list[Place] = list(folder.iterdir())
    except PermissionError:
        return []
    kept = (child for child in children if not child.name.startswith(".") and child.name != "__MACOSX")
    return sorted(kept, key=lambda child: child.name)


@contextmanager
def on_disk(folder: Place, names: Iterable[str]) -> Iterator[Path]:
    """A real folder with these files of `folder`, for a library that opens paths."""
    if isinstance(folder, Path):
        yield folder
        return
    with tempfile.TemporaryDirectory(prefix="physiofuse-") as scratch:
        for name in names:
            check_size(folder / name, _MAX_BYTES, "a file in an archive")
            with (folder / name).open() as source, Path(scratch, Path(name).name).open("wb") as target:
                shutil.copyfileobj(source, target)
        yield Path(scratch)


@lru_cache(maxsize=1)
def _open_archive(path: Path, _changed: int, _process: int) -> zipfile.ZipFile:
    """Opening reads the list of all members, so the last archive stays open. A forked process needs its own."""
    with _naming_damage(path):
        return zipfile.ZipFile(path)


@lru_cache(maxsize=16)
def _index(path: Path, _changed: int) -> tuple[dict[PurePosixPath, zipfile.ZipInfo], dict[PurePosixPath, set[str]]]:
    """The files by their place, and the names in each folder."""
    with _naming_damage(path), zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
    files = {PurePosixPath(member.filename.replace("\\", "/").lstrip("/")): member for member in members}
    folders: dict[PurePosixPath, set[str]] = {PurePosixPath(): set()}
    for file in files:
        for place in (file, *file.parents[:-1]):
            folders.setdefault(place.parent, set()).add(place.name)
    return files, folders


@contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except PhysiofuseError:
        raise
    except _DAMAGE as error:
        raise PhysiofuseError(
            f"{shown(path)} cannot be unpacked: {first_line(error)}. Download it again, or unpack it yourself."
        ) from None

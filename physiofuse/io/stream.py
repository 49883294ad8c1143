"""A text recording of any size, plain or gzipped, read a block of lines at a time."""

import codecs
import gzip
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from physiofuse.io.archives import Place
from physiofuse.io.limits import check_bytes, check_size
from physiofuse.io.text import declared_encoding, decoded, is_empty, line_count
from physiofuse.support.errors import PhysiofuseError, first_line, shown

MAX_BYTES = 500_000_000
_BLOCK, _HEAD, _HEAD_LINES, _LONGEST_LINE = 4_000_000, 100_000, 1000, 10_000_000
_EXCEL_HINTS = ("sep=", '"sep=')


class Text:
    """`notes` gather what reading had to assume."""

    def __init__(self, path: Place, encoding: str | None = None) -> None:
        self.path, self.encoding, self.notes = path, encoding, list[str]()
        self.is_unterminated = False
        check_size(path, MAX_BYTES, "a text recording")
        with path.open("rb") as file:
            self.is_gzipped = file.read(2) == b"\x1f\x8b"
            if self.is_gzipped and isinstance(path, Path) and path.stat().st_size > 18:
                file.seek(-4, 2)
                # The last bytes give the size, unless the file is cut short. Nothing packs to under a thousandth.
                size = int.from_bytes(file.read(4), "little")
                if size < 1032 * path.stat().st_size:
                    check_bytes(path, size, MAX_BYTES, "a text recording, once unpacked,")

    @cached_property
    def head(self) -> list[str]:
        """The first lines."""
        lines: list[str] = []
        with closing(self.blocks(size=_HEAD)) as blocks:
            for count, (*_, block) in enumerate(blocks):
                lines += block.decode().split("\n", _HEAD_LINES)[:-1]
                if len(lines) >= _HEAD_LINES or count > 100:
                    break
        return ["" if line.startswith(_EXCEL_HINTS) else line for line in lines[:_HEAD_LINES]]

    @cached_property
    def filled(self) -> list[tuple[int, str]]:
        """The lines of `head` that hold anything, each with its number from 0."""
        return [(number, line) for number, line in enumerate(self.head) if not is_empty(line)]

    def error(self, cause: str, line: int | None = None, remedy: str = "") -> PhysiofuseError:
        place = f"{shown(self.path)}, line {line}" if line else shown(self.path)
        return PhysiofuseError(cause, remedy=remedy, source=place)

    def blocks(self, skip: int = 0, size: int = _BLOCK) -> Generator[tuple[int, int, bytes], None, None]:
        """Whole lines in UTF-8, with line feeds, after the first `skip`. With the counts above and within."""
        before, rest = 0, b""
        with self._opened() as file:
            for piece, is_last in self._pieces(file, size):
                content = rest + piece
                # A carriage return at the very end may have its line feed in the next piece.
                end = (
                    len(content)
                    if is_last
                    else 1 + max(content.rfind(b"\n"), content.rfind(b"\r", 0, len(content.rstrip(b"\r"))))
                )
                block, rest = self._plain(content[:end], before), content[end:]
                if len(rest) > _LONGEST_LINE:
                    raise self.error(
                        "it has no line ends where a recording would. Put each sample in a row.", before + 1
                    )
                if is_last and block and not block.endswith(b"\n"):
                    self.is_unterminated, block = True, block + b"\n"
                count = line_count(block)
                if before + count > skip:
                    skipped = max(0, skip - before)
                    yield before + skipped, count - skipped, block.split(b"\n", skipped)[-1] if skipped else block
                before += count

    def _plain(self, block: bytes, before: int) -> bytes:
        if block.isascii() and b"\0" not in block and not block.endswith(b"\x1a"):
            if b"\r" not in block:
                return block
            codes = np.frombuffer(block + b" ", np.uint8)
            is_lone_return = (codes[:-1] == ord("\r")) & (codes[1:] != ord("\n"))
            if not is_lone_return.any():
                return block.translate(None, b"\r")
        return decoded(self.path, block, self.declared and "utf-8", self.encoding, self.notes, before).encode()

    def _pieces(self, file: Any, size: int) -> Iterator[tuple[bytes, bool]]:
        piece, total = file.read(size), 0
        self.declared = declared_encoding(self.path, piece)
        wide = codecs.getincrementaldecoder(self.declared)() if self.declared not in (None, "utf-8") else None
        while piece:
            total += len(piece)
            check_bytes(self.path, total, MAX_BYTES, "a text recording, once unpacked,")
            following = file.read(size)
            try:
                yield (wide.decode(piece, not following).encode() if wide else piece), not following
            except UnicodeError:
                raise self.error(f"it is not text in {self.declared}. Save it as UTF-8.") from None
            piece = following

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        with ExitStack() as stack:
            file: Any = stack.enter_context(self.path.open("rb"))
            try:
                yield stack.enter_context(gzip.open(file)) if self.is_gzipped else file
            except (EOFError, zlib.error, gzip.BadGzipFile) as error:
                raise self.error(f"it cannot be unpacked: {first_line(error)}. Copy or download it again.") from None

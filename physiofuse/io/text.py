"""Text files as people and spreadsheets save them: any encoding, delimiter and decimal mark."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from physiofuse.io.archives import Place
from physiofuse.support.errors import PhysiofuseError, shown

DELIMITERS = "\t;|,"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_GROUPED = r"[+-]?[1-9]\d{0,2}(%s\d{3})+"


def read_lines(path: Place, encoding: str | None = None) -> tuple[list[str], list[str]]:
    """The lines of a small text file, and a note if its encoding had to be assumed."""
    content, notes = path.read_bytes(), list[str]()
    return decoded(path, content, declared_encoding(path, content), encoding, notes).split("\n"), notes


def declared_encoding(path: Place, start: bytes) -> str | None:
    """The encoding that a file's first bytes show, if any."""
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise PhysiofuseError(f"{shown(path)} is a workbook or an archive, not text. Save it as CSV.")
    declared = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    head = start[:400]
    if not declared and head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return declared


def decoded(
    path: Place, content: bytes, declared: str | None, encoding: str | None, notes: list[str], before: int = 0
) -> str:
    """`content` with plain line ends. `before` is the number of lines above it."""
    if not declared and b"\0" in content.rstrip(b"\0\x1a"):
        raise _binary(path)
    try:
        text = content.decode(declared or "utf-8")
    except UnicodeDecodeError as error:
        if not encoding and declared in (None, "utf-8") and len(re.findall(rb"[\xc2-\xc5][\x80-\xbf]", content)) > 1:
            line = content.count(b"\n", 0, error.start) + 1 + before
            raise PhysiofuseError(
                f"{shown(path)}, line {line}: a byte is not UTF-8, though other lines are. Retype that line, "
                "or name the file's code page with the encoding setting."
            ) from None
        try:
            text = content.decode(declared or encoding or "cp1252")
        except (UnicodeDecodeError, LookupError):
            raise PhysiofuseError(
                f"{shown(path)} is not text in {declared or encoding or 'UTF-8 or Windows-1252'}. "
                "Save it as UTF-8, or name its code page with the encoding setting."
            ) from None
        note = f"{path.name} is not UTF-8 and was read as Windows-1252; the encoding setting names another"
        if not encoding and note not in notes:
            notes.append(note)
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise _binary(path)
    if "\r\r" in text:
        text = re.sub(r"\r+\n", "\n", text)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _binary(path: Place) -> PhysiofuseError:
    return PhysiofuseError(
        f"{shown(path)} holds binary data of no format that physiofuse reads. Export it as EDF or CSV."
    )


def clean(cell: str) -> str:
    """A cell without padding, invisible characters, or the wrappers that keep a spreadsheet from converting it."""
    if cell.isascii() and cell.isprintable() and "=" not in cell:
        return " ".join(cell.split())
    cell = re.sub(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1b\x7f]", "", cell)
    cell = " ".join(unicodedata.normalize("NFC", cell).translate(_INVISIBLE).split())
    return re.sub(r'^="(.*)"$', r"\1", cell)


def is_comment(line: str, marks: tuple[str, ...] = ("#", "%", "//")) -> bool:
    """Whether a line is a comment. One that starts with a spreadsheet's error, such as `#REF!`, is data."""
    line = line.lstrip(' \t"')
    return line.startswith(marks) and not re.match(r"#(N/A|[A-Z/0]+[!?])", line)


def split(line: str, delimiter: str) -> list[str]:
    """The cleaned cells of one line. A space as the delimiter stands for any run of blanks."""
    line = " ".join(line.split()) if delimiter == " " else line
    try:
        return [clean(cell) for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def line_count(block: bytes) -> int:
    """The number of line feeds in `block`."""
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))  # several times quicker than bytes.count


def is_empty(line: str) -> bool:
    """Whether a line holds only delimiters, blanks and quotation marks."""
    return not line.strip(DELIMITERS + ' "\xa0')


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The mark that these numbers use, or None where `1,234` could be read either way."""
    undecided = False
    for cell in cells:
        cell = re.sub(r"[\s'\u2019]", "", cell).replace("\u2212", "-")
        found = re.fullmatch(r"[+-]?[\d.,]*([.,])\d+(?:[eE][+-]?\d+)?", cell)
        if found and not re.fullmatch(_GROUPED % re.escape(found[1]), cell):
            return found[1]
        undecided |= bool(found and found[1] == ",")
    return "." if not undecided else "," if delimiter == ";" else None


def to_number(cell: str, mark: str | None) -> float:
    """Raises ValueError unless `cell` is one number under the decimal `mark`."""
    cell = re.sub(r"(?<=\d)[\s'\u2019](?=\d{3})", "", unicodedata.normalize("NFKC", cell).replace("\u2212", "-"))
    other = "," if mark != "," else "."
    if mark and re.fullmatch(_GROUPED % re.escape(other) + rf"({re.escape(mark)}\d*)?", cell):
        if mark == "," and "," not in cell and cell.count(".") == 1:
            raise ValueError(cell)  # 1.234 among decimal commas
        cell = cell.replace(other, "")
    if "_" in cell or (mark is None and "," in cell):
        raise ValueError(cell)
    return float(cell.replace(",", "."))


def spelling_key(name: str) -> str:
    """What names share that may be one thing spelled in two ways, as `01` and `1`, or `Rest` and `rest`."""
    return re.sub(r"(?<![\d.])0+(?=\d)|(?<=\d)[.,]0+$|[ _]", "", name.casefold().rstrip(".,;:") or name)

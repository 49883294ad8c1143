"""Small tables that people type, such as manifests. Every cell stays text until a number is asked for."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from physiofuse.io.archives import Place
from physiofuse.io.limits import check_size
from physiofuse.io.text import DELIMITERS, clean, decimal_mark, is_comment, read_lines, split, to_number
from physiofuse.support.errors import PhysiofuseError, listed, shown

_MAX_BYTES = 20_000_000
_HEADER_WITHIN = 100
_NO_NUMBER = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")


@dataclass(frozen=True)
class Row:
    """Cells by column key, as cleaned and as typed."""

    line: int
    cells: dict[str, str]
    typed: dict[str, str]

    def __getitem__(self, column: str) -> str:
        return self.cells.get(column, "")


@dataclass(frozen=True)
class Table:
    """The rows of a small table as text, with the keys of its columns and notes on how it was read."""

    path: Place
    columns: tuple[str, ...]
    rows: list[Row]
    delimiter: str
    notes: list[str]

    def error(self, row: Row, problem: str) -> PhysiofuseError:
        return PhysiofuseError(f"{shown(self.path)}, line {row.line}: {problem}")

    def numbers(self, columns: Sequence[str]) -> dict[int, dict[str, float]]:
        """For each line, the numbers that it has in `columns`."""
        mark = decimal_mark((row[column] for row in self.rows for column in columns), self.delimiter)
        return {
            row.line: {name: self._number(row, name, mark) for name in columns if row[name].lower() not in _NO_NUMBER}
            for row in self.rows
        }

    def _number(self, row: Row, column: str, mark: str | None) -> float:
        try:
            value = to_number(row[column], mark)
            if math.isfinite(value):
                return value
        except ValueError:
            pass
        raise self.error(row, f"{column} is {row[column]!r}, which is not clearly a number. Write it like 1234.5.")


def column_key(title: str) -> str:
    """`Baseline Onset (s)` and `baseline_onset` are the same column."""
    title = re.sub(r"\s*[(\[](s|secs?|seconds|hz)[)\]]", "", title.lower())
    return re.sub(r"[\W_]+", "_", title).strip("_")


def find_header(lines: Iterable[str], required: str) -> tuple[int, str] | None:
    """The number and delimiter of the line that is most like a header with the column `required`."""
    candidates = [
        (not line.lstrip().startswith("#"), len(list(filter(None, cells))) > 1, -number, len(cells), delimiter)
        for number, line in zip(range(_HEADER_WITHIN), lines, strict=False)
        for delimiter in DELIMITERS
        if required in map(column_key, cells := split(line, delimiter))
    ]
    return (-max(candidates)[2], max(candidates)[4]) if candidates else None


def read_table(path: Place, required: Sequence[str], encoding: str | None = None) -> Table:
    """Read a table with the `required` columns, passing over title, comment, empty and repeated header rows."""
    if not path.is_file():
        cause = "is a folder" if path.is_dir() else "does not exist"
        raise PhysiofuseError(f"{shown(path)} {cause}. Give a CSV file with the columns {listed(required)}.")
    check_size(path, _MAX_BYTES, "a table")
    lines, notes = read_lines(path, encoding)
    found = find_header(lines, required[0])
    if found is None:
        raise PhysiofuseError(f"{shown(path)} has no column {required[0]}. It needs a header with {listed(required)}.")
    start, delimiter = found
    columns = [column_key(title) for title in split(lines[start], delimiter)]
    missing = [name for name in required if name not in columns]
    if missing:
        have = listed(filter(None, columns), 12)
        raise PhysiofuseError(f"{shown(path)} has no column {listed(missing)}, only {have}. Add or rename it.")
    repeated = {name for name in columns if name and columns.count(name) > 1}
    if repeated:
        raise PhysiofuseError(f"{shown(path)} has the column {listed(repeated)} twice. Remove one.")

    table = Table(path, tuple(filter(None, columns)), [], delimiter, notes)
    width = max(number for number, name in enumerate(columns) if name) + 1
    body = [line + "\n" if not _is_comment(line, delimiter, width) else "\n" for line in lines[start + 1 :]]
    reader, line = csv.reader(body, delimiter=delimiter, skipinitialspace=True), start + 2
    try:
        for typed in reader:
            cells = [clean(cell) for cell in typed]
            row = Row(line, dict(zip(columns, cells, strict=False)), dict(zip(columns, typed, strict=False)))
            line = start + 2 + reader.line_num
            if not any(cells) or list(map(column_key, cells))[:width] == columns[:width]:
                continue
            if any(cells[len(columns) :]):
                problem = f"it has {len(cells)} cells under {len(columns)} headers."
                raise table.error(row, f"{problem} Put quotes around any cell that holds {delimiter!r}.")
            if any(cell.count("\n") and cell.count(delimiter) >= width for cell in typed):
                raise table.error(row, "a quotation mark opens here and swallows the next rows. Close or remove it.")
            table.rows.append(row)
    except csv.Error as error:
        raise PhysiofuseError(f"{shown(path)}, line {line}: {error}. Look for an unclosed quotation mark.") from None
    if not table.rows:
        raise PhysiofuseError(f"{shown(path)} has a header and no rows. Add a row for each recording.")
    return table


def _is_comment(line: str, delimiter: str, width: int) -> bool:
    """A row that starts with `#`. One such as `#12,a.edf,rest`, a number with all its cells, is data."""
    return is_comment(line, ("#", "//")) and not (re.match(r"\W*#\d", line) and line.count(delimiter) >= width - 1)

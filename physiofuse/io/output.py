"""Writing results: whole or not at all, and with users' text kept as text."""

import json
import re
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from physiofuse.io.guard import check_output
from physiofuse.support.errors import cannot_write

# A spreadsheet runs a cell that starts like this as a formula. Plain numbers such as -1 are harmless.
_FORMULA = re.compile(r"'*(?![+-]?[\d.]+(?:[eE][+-]?\d+)?$)[=+\-@\t\r]")
_LONG_TABLE = 10_000  # rows
_TEXT_COLUMNS: tuple[str, ...] = (
    "subject",
    "trial",
    "label",
    "predicted",
    "modality",
    "class",
    "source",
    "target",
    "feature",
    "band",
)
_TEXT_COLUMNS += ("reference", "file", "session", "dataset", "measure", "group")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` only if the block finishes."""
    temporary = path.with_name(f".{uuid.uuid4().hex[:12]}.partial.{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        temporary.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        if temporary.parent.is_dir():
            temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write a text file whole or not at all."""
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def write_json(path: Path, content: Any) -> None:
    """Write a JSON file whole or not at all."""
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def csv_text(table: pd.DataFrame) -> str:
    """CSV in which text that a spreadsheet would run has an apostrophe in front."""
    table = table.rename(columns=_guard)
    guarded = {str(name): _each_cell(table[name], _guard) for name in _not_numeric(table)}
    table = table.assign(**guarded)
    if len(table) > _LONG_TABLE and table.shape[1] > 1:
        columns = [_cells_by_distinct_value(table[name]) for name in table]
        if None not in columns:
            rows = map(",".join, zip(*filter(None, columns), strict=True))
            return _as_pandas_writes(table.head(0)) + "\n".join(rows) + "\n"
    return _as_pandas_writes(table)


def _as_pandas_writes(table: pd.DataFrame) -> str:
    return str(table.to_csv(index=False, lineterminator="\n"))


def _cells_by_distinct_value(column: pd.Series) -> list[str] | None:
    """The column's CSV cells, with each distinct value formatted once, which is far quicker for a table of lags.

    None if the column mixes types, or if a cell spans lines.
    """
    if column.dtype == object:
        return None
    codes, distinct = column.factorize(use_na_sentinel=False)
    # Beside a second column, a missing value is an empty cell, as in the whole table.
    lines = _as_pandas_writes(pd.DataFrame({"cell": distinct, "other": ""})).split("\n")[1:-1]
    if len(lines) != len(distinct):
        return None
    cells = np.array([line.removesuffix(",") for line in lines], object)
    return list(cells[codes])


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Write a table as CSV whole or not at all. No cell can run as a spreadsheet's formula."""
    text = csv_text(table)
    check_output(path, header=text.partition("\n")[0])
    write_text(path, text)


def read_csv(path: Path) -> pd.DataFrame:
    """A table that `write_csv` wrote, with subjects such as `01` and labels such as `NA` intact."""
    types = dict.fromkeys(_TEXT_COLUMNS, str)
    table = pd.read_csv(path, dtype=types, keep_default_na=False, na_values=[""])
    for name in _not_numeric(table):
        table[name] = _each_cell(table[name].fillna(""), _unguard)
    return table.rename(columns=_unguard)


def _not_numeric(table: pd.DataFrame) -> list[Any]:
    return [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]


def _each_cell(column: pd.Series, change: Callable[[Any], Any]) -> pd.Series:
    """`column.map(change)`. A long column of text repeats a few values, and seldom has one that changes."""
    if isinstance(column.dtype, pd.StringDtype) and all(change(cell) is cell for cell in column.unique()):
        return column
    return column.map(change)


def _guard(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _unguard(cell: Any) -> Any:
    return cell[1:] if isinstance(cell, str) and cell.startswith("'") and _FORMULA.match(cell) else cell

"""Results as tables on standard output."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from physiofuse.evaluation.verdict import alignment_notes
from physiofuse.io.output import csv_text, write_csv
from physiofuse.support.errors import counted, shown

if TYPE_CHECKING:
    from physiofuse.evaluation.runs import Run


def say(text: str, style: str | None = None) -> None:
    """Print a line to standard output. Its text is never read as markup."""
    Console(soft_wrap=True).print(Text(text, style=style or ""))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table to standard output."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in header:
        table.add_column(Text(name), overflow="fold")
    for row in rows:
        table.add_row(
            *(Text(f"{cell:.3f}" if isinstance(cell, float) else str("-" if cell is None else cell)) for cell in row)
        )
    console = Console()
    (console if console.is_terminal else Console(width=200)).print(table)
    say("")


def emit(table: pd.DataFrame, out: Path | None) -> None:
    """A table as CSV, into `out` or onto standard output."""
    if out is None:
        print(csv_text(table), end="")
    else:
        write_csv(out, table)
        say(f"{counted(len(table), 'row')}: {nearby(out)}")


def span(interval: Sequence[float] | None) -> str:
    """An interval as text."""
    return f"{interval[0]:.3f} to {interval[1]:.3f}" if interval else "-"


def nearby(path: Path) -> str:
    """A path to paste, relative to the working folder if it lies below it."""
    return shown(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def print_run(run: "Run") -> None:
    """The closing table of a run."""
    metrics, data = run.metrics, run.metrics["data"]
    history = f", history_s={metrics['history_s']:g}" if metrics.get("history_s") else ""
    say(
        f"\n{metrics['name']} on {data['name']} data ({', '.join(data['modalities'])}): "
        f"{metrics['protocol']['name']}, scaling={metrics['scaling']}{history}\n",
        "bold",
    )
    if "example" in metrics:
        columns = {
            key: title
            for key, title in run.scoring.columns.items()
            if key not in ("macro_f1", "auroc", "brier", "constant_brier")
        }
        cells = [[level, *map(metrics[level].get, ("n", *columns))] for level in ("example", "trial")]
        print_table(
            ["per", "n", *columns.values()], [[span(c) if isinstance(c, list) else c for c in row] for row in cells]
        )
        sentence = run.scoring.over_subjects_sentence(metrics)
        if sentence:
            say(f"{sentence}\n")
    alignment = metrics.get("alignment")
    if alignment:
        seconds = {"median_lag_s": "lag (s)", "planted_lag_s": "planted (s)", "lag_error_s": "error (s)"}
        seconds = {key: title for key, title in seconds.items() if all(key in row for row in alignment.values())}
        print_table(
            ["modality", *seconds.values(), "correlation", "mismatched", "coupled"],
            [
                [
                    name,
                    *(f"{row[key]:.2f}" for key in seconds),
                    row["correlation"],
                    row["mismatched_correlation"],
                    "yes" if row["coupled"] else "no",
                ]
                for name, row in alignment.items()
            ],
        )
        for sentence in alignment_notes(alignment):
            say(sentence)
    selected = metrics.get("selected_features")
    if selected:
        rows = [
            [row["feature"], row["class"], f"{row['share_of_models']:.0%}", row["coefficient"]] for row in selected[:8]
        ]
        print_table(["selected feature", "class", "models", "mean coefficient"], rows)
    for leak in metrics["protocol"]["leaks"]:
        say(f"LEAKS: {leak}", "bold red")
    for caution in data["cautions"]:
        say(f"WARNING: {caution}", "bold yellow")
    undefined = metrics.get("example", {}).get("undefined", [])
    fold_notes = dict.fromkeys(f"In some folds: {note}" for fold in metrics["folds"] for note in fold["notes"])
    for note in (
        metrics["scaling_note"],
        metrics.get("history_note"),
        *metrics["protocol"]["notes"],
        *undefined,
        *fold_notes,
    ):
        if note:
            say(note)
    if data["skipped"]:
        say(f"{len(data['skipped'])} files or trials were skipped; metrics.json lists them.")
    say(f"Report: {nearby(run.folder / 'report.html')}\nResults: {nearby(run.folder)}")

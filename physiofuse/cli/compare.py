"""Compare runs on the same test trials: differences per trial, paired by subject, with Holm's correction.

Run folders are compared in every pair. A grid's folder gives a row for each setting, with its mean and SD over seeds.
"""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from physiofuse.cli.options import check_outputs, command
from physiofuse.cli.printing import nearby, print_table, say
from physiofuse.evaluation.comparison import compare
from physiofuse.evaluation.runs import Run, read_run
from physiofuse.experiments.grids import folders_in, marks_of, tabulate
from physiofuse.io.output import write_csv, write_text
from physiofuse.report.grids import plot_grid
from physiofuse.report.markup import latex, markdown
from physiofuse.report.style import FORMATS, save
from physiofuse.support.errors import PhysiofuseError, shown
from physiofuse.support.progress import log

_WRITERS = {".md": markdown, ".tex": latex}
_TESTS = ["difference", "95% interval", "p", "p (Holm)"]


def main(arguments: Sequence[str]) -> None:
    """Run `physiofuse compare` with the arguments that follow that word."""
    parser = command("compare", __doc__)
    parser.add_argument("runs", nargs="+", type=Path, metavar="RUN_OR_GRID_DIR")
    parser.add_argument(
        "--out",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help=".csv, .md or .tex, and for a grid a figure as .pdf, .svg or .png; repeatable",
    )
    parser.add_argument(
        "--reference", metavar="KEY=VALUE", help="a grid's row to test the others against; default: the first"
    )
    parser.add_argument(
        "--over-subjects", action="store_true", help="for a grid: also show the mean and SD over subjects"
    )
    options = parser.parse_args(arguments)
    given = [path for path in options.runs if path.name != "multirun.yaml"]
    is_grid = any(map(folders_in, given))
    if len(given) < 2 and not is_grid:
        raise PhysiofuseError("A comparison needs two or more run folders, or a grid's folder. Add another.")
    if options.reference and not is_grid:
        raise PhysiofuseError("--reference is for a grid's folder. Run folders are compared in every pair.")
    for out in options.out:
        if out.suffix not in (".csv", *_WRITERS) and not (is_grid and out.suffix[1:] in FORMATS):
            raise PhysiofuseError(
                f"--out {shown(out)} must end in .csv, .md or .tex, or for a grid in .pdf, .svg or .png."
            )
    check_outputs(options.out, [])
    runs = _named(_read(given))
    _check_one_target(runs)
    if is_grid:
        _compare_grid(runs, options.out, options.reference, options.over_subjects)
    else:
        _compare_pairs(runs, options.out)


def _read(folders: Sequence[Path]) -> list[Run]:
    runs: list[Run] = []
    for folder in folders:
        members = folders_in(folder)
        finished = [member for member in members if (member / "metrics.json").exists()]
        if len(finished) < len(members):
            log.warning(f"{len(members) - len(finished)} runs in {shown(folder)} have not finished, and are left out.")
        runs += map(read_run, finished or [folder])
    return runs


def _check_one_target(runs: dict[str, Run]) -> None:
    targets = {}
    for name, run in runs.items():
        targets[run.task.outputs[0] if run.task.name == "regression" else "classes"] = name
    if len(targets) > 1:
        (first, first_run), (second, second_run), *_ = targets.items()
        raise PhysiofuseError(
            f"{first_run} predicts {first}, and {second_run} predicts {second}. "
            "Compare runs of one task, with the same data.target."
        )


def _compare_pairs(runs: dict[str, Run], outs: Sequence[Path]) -> None:
    table = compare({name: run.to_score for name, run in runs.items()})
    marks = {name: marks_of(run) for name, run in runs.items()}
    titles = {name: name + (f" ({', '.join(mark)})" if mark else "") for name, mark in marks.items()}
    rows = [
        [titles[row["run"]], f"{row['score']:.3f}", titles[row["against"]], f"{row['score_against']:.3f}", *_test(row)]
        for _, row in table.iterrows()
    ]
    unit, count = table["paired_by"][0], table["n"][0]
    title = next(iter(runs.values())).scoring.title.capitalize()
    notes = [f"{title} per trial. Intervals and the permutation test pair the runs by {unit} ({count} in all)."]
    if count < 6:
        notes.append(f"With {count} {unit}s, no difference can reach p < 0.05.")
    marked = table.assign(**{f"{side}_marks": table[side].map(marks).str.join(" ") for side in ("run", "against")})
    _show(marked, ["run", "score", "against", "score", *_TESTS], rows, notes + _cautions(runs), outs)


def _compare_grid(runs: dict[str, Run], outs: Sequence[Path], reference: str | None, over_subjects: bool) -> None:
    grid, title = tabulate(list(runs.values()), reference), next(iter(runs.values())).scoring.title
    table, marks = grid.table, ["marks"] if grid.table["marks"].ne("").any() else []
    scoring = next(iter(runs.values())).scoring
    shown_keys = [key for key in scoring.columns if over_subjects and f"subject_{key}" in table]
    scores = {"example_score": "per example", "score": "per trial"}
    scores |= {f"subject_{key}": f"{scoring.columns[key]} over subjects" for key in shown_keys}
    rows = [
        [
            *row[[*grid.keys, *marks]],
            str(row["seeds"]),
            *(_mean_and_sd(row[name], row[f"{name}_sd"]) for name in scores),
            *(["reference", "", "", ""] if number == grid.reference else _test(row)),
        ]
        for number, row in table.iterrows()
    ]
    notes = [
        f"{title.capitalize()}, as the mean and SD over seeds. Each difference from the reference is per trial. "
        "Its interval and its permutation test pair the settings by subject, or by trial for a lone subject."
    ]
    if shown_keys:
        notes.append("A column over subjects has the mean and SD of their scores per example.")
    if table["difference"].isna().sum() > 1:
        notes.append("A row without a difference has other test trials or labels than the reference.")
    tables = [out for out in outs if out.suffix[1:] not in FORMATS]
    _show(table, [*grid.keys, *marks, "seeds", *scores.values(), *_TESTS], rows, notes + _cautions(runs), tables)
    for out in (out for out in outs if out not in tables):
        save(plot_grid(table, grid.keys, title), out, dpi=300)
        say(f"Wrote {nearby(out)}")


def _mean_and_sd(mean: float, sd: float) -> str:
    return f"{mean:.3f}" if pd.isna(sd) else f"{mean:.3f} ± {sd:.3f}"


def _test(row: pd.Series) -> list[str]:
    if pd.isna(row["difference"]):
        return [""] * len(_TESTS)
    bounds = f"{row['ci95_low']:+.3f} to {row['ci95_high']:+.3f}"
    return [f"{row['difference']:+.3f}", bounds, f"{row['p']:.3g}", f"{row['p_holm']:.3g}"]


def _cautions(runs: dict[str, Run]) -> list[str]:
    is_simulated = any(run.metrics["data"]["name"] == "simulated" for run in runs.values())
    leaks = [f"{name} leaks: {leak}" for name, run in runs.items() for leak in run.metrics["protocol"]["leaks"]]
    return ["The data is simulated.", *leaks] if is_simulated else leaks


def _show(
    table: pd.DataFrame, header: list[str], rows: list[list[str]], notes: list[str], outs: Sequence[Path]
) -> None:
    print_table(header, rows)
    for note in notes:
        say(note)
    for out in outs:
        if out.suffix == ".csv":
            write_csv(out, table)
        else:
            write_text(out, _WRITERS[out.suffix](header, rows, notes))
        say(f"Wrote {nearby(out)}")


def _named(runs: Sequence[Run]) -> dict[str, Run]:
    """By their folders, less what all of those have in common."""
    folders = [run.folder.resolve() for run in runs]
    common = os.path.commonpath([folder.parent for folder in folders])
    names = [folder.relative_to(common).as_posix() for folder in folders]
    return {
        name + "'" * names[:number].count(name): run for number, (name, run) in enumerate(zip(names, runs, strict=True))
    }

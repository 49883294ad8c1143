"""Compare runs on the same test trials: differences per trial, paired by subject, with Holm's correction."""

import os
from collections.abc import Sequence
from pathlib import Path

from physiofuse.cli.options import check_outputs, command
from physiofuse.cli.printing import nearby, print_table, say
from physiofuse.evaluation.comparison import compare
from physiofuse.evaluation.runs import Run, read_run
from physiofuse.io.output import write_csv, write_text
from physiofuse.report.markup import latex, markdown
from physiofuse.support.errors import PhysiofuseError, shown

_WRITERS = {".md": markdown, ".tex": latex}


def main(arguments: Sequence[str]) -> None:
    parser = command("compare", __doc__)
    parser.add_argument("runs", nargs="+", type=Path, metavar="RUN_DIR")
    parser.add_argument(
        "--out", type=Path, action="append", default=[], metavar="FILE", help=".csv, .md or .tex; repeatable"
    )
    options = parser.parse_args(arguments)
    if len(options.runs) < 2:
        raise PhysiofuseError("A comparison needs two or more run folders. Add another.")
    if wrong := [out for out in options.out if out.suffix not in (".csv", *_WRITERS)]:
        raise PhysiofuseError(f"--out {shown(wrong[0])} must end in .csv, .md or .tex.")
    runs = _named([read_run(folder) for folder in options.runs])
    check_outputs(options.out, [])
    rated = {run.task.outputs[0]: name for name, run in runs.items() if not run.task.classes and run.task.outputs}
    if len(rated) > 1:
        (first, first_run), (second, second_run), *_ = rated.items()
        raise PhysiofuseError(
            f"{first_run} predicts {first}, and {second_run} predicts {second}. Compare runs with the same data.target."
        )

    table = compare({name: run.predictions for name, run in runs.items()})
    leaks = {name: run.metrics["protocol"]["leaks"] for name, run in runs.items()}
    marks = {
        name: ["LEAKS"] * bool(leaks[name]) + ["scaling=subject"] * (run.metrics["scaling"] == "subject")
        for name, run in runs.items()
    }
    for name, run in runs.items():
        if history_s := run.metrics.get("history_s"):
            marks[name].append(f"history_s={history_s:g}")
    titles = {name: name + (f" ({', '.join(mark)})" if mark else "") for name, mark in marks.items()}
    header = ["run", "score", "against", "score", "difference", "95% interval", "p", "p (Holm)"]
    rows = [
        [
            *(titles[row.run], f"{row.score:.3f}", titles[row.against], f"{row.score_against:.3f}"),
            *(
                f"{row.difference:+.3f}",
                f"{row.ci95_low:+.3f} to {row.ci95_high:+.3f}",
                f"{row.p:.3g}",
                f"{row.p_holm:.3g}",
            ),
        ]
        for row in table.itertuples()
    ]
    title = next(iter(runs.values())).scoring.title
    unit, count = table["paired_by"][0], table["n"][0]
    notes = [
        f"{title.capitalize()} per trial. Intervals and the permutation test pair the runs by {unit} ({count} in all)."
    ]
    notes += ["The data is simulated."] * any(run.metrics["data"]["name"] == "simulated" for run in runs.values())
    notes += [f"With {count} {unit}s, no difference can reach p < 0.05."] * bool(count < 6)
    notes += [f"{name} leaks: {leak}" for name, found in leaks.items() for leak in found]
    print_table(header, rows)
    for note in notes:
        say(note)
    for out in options.out:
        if out.suffix == ".csv":
            marked = {f"{side}_marks": table[side].map(marks).str.join(" ") for side in ("run", "against")}
            write_csv(out, table.assign(**marked))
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

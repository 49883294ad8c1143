"""Show what physiofuse understands of a recording, a manifest or a data set, and any problems."""

import re
from collections.abc import Sequence
from pathlib import Path

from physiofuse.cli.options import add_reading, check_outputs, check_picture, command, reading
from physiofuse.cli.printing import nearby, print_table, say
from physiofuse.datasets.sources import items_of
from physiofuse.datasets.survey import survey
from physiofuse.support.errors import PhysiofuseError, counted, listed, shortened

_MOST_DRAWN = 4


def main(arguments: Sequence[str]) -> None:
    parser = command("inspect", __doc__)
    parser.add_argument("source", nargs="+", help="files, or a data set as in: data=deap data.root=DIR")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE.png", help="draw each recording, or a manifest's first trial"
    )
    add_reading(parser)
    options = parser.parse_args(arguments)
    check_picture("--plot", options.plot)
    check_outputs([options.plot], list(map(Path, options.source)))
    keys = [text for text in options.source if re.match(r"\+*data(\.[\w.]+)?=", text) and not Path(text).exists()]
    if keys and not any(key.startswith("data=") for key in keys):
        raise PhysiofuseError(f"{keys[0]} needs a data set. Name a manifest as data=manifest data.root=FILE.")
    if keys:
        from physiofuse.experiments.config import dataset_from
        from physiofuse.experiments.overrides import compose

        surveys = [survey(dataset_from(compose(options.source)["data"]).replace(skip_bad=True).trials())]
    else:
        surveys = [survey(items_of(source, skip_bad=True, **reading(options))) for source in options.source]

    for found in surveys:
        if found.subjects:
            title = f"{counted(found.trials, 'trial')} of {counted(len(found.subjects), 'subject')}"
        else:
            title = counted(found.trials, "epoch" if found.trials > 1 else "recording")
        say(title + f": {listed(found.devices)}" * bool(found.devices) + "\n", "bold")
        rows = [
            [
                name,
                len(modality.channels),
                listed(f"{rate:g}" for rate in sorted(modality.rates)),
                listed(sorted(modality.units)),
                " to ".join(dict.fromkeys(f"{extreme(modality.durations):.1f}" for extreme in (min, max))),
                len(modality.durations),
            ]
            for name, modality in found.modalities.items()
        ]
        print_table(["modality", "channels", "rate (Hz)", "unit", "duration (s)", "trials"], rows)
        for name, modality in found.modalities.items():
            say(f"{name}: {', '.join(modality.channels)}")
        commonest = listed((f"{shortened(text, 40)} ({count})" for text, count in found.events.most_common()), 12)
        say(f"{counted(found.events.total(), 'event')}{f': {commonest}' * bool(commonest)}\n")
        if found.classes:
            total = sum(map(len, found.classes.values()))
            rows = [
                [name, len(of), f"{len(of) / total:.0%}", len(set(of))] for name, of in sorted(found.classes.items())
            ]
            print_table(["class", "trials", "share", "subjects"], rows)
        say("Problems and notes:" if found.problems else "No problems found.", "bold")
        for problem in found.problems:
            say(f"- {problem}")
    if options.plot and (drawn := [found.first for found in surveys if found.first and found.first.signals]):
        from physiofuse.report.recordings import plot_recordings
        from physiofuse.report.style import save

        save(plot_recordings(drawn[:_MOST_DRAWN]), options.plot)
        say(f"Figure{f' of the first {_MOST_DRAWN}' * (len(drawn) > _MOST_DRAWN)}: {nearby(options.plot)}")
    if failures := [failure for found in surveys for failure in found.failures]:
        raise PhysiofuseError(failures[0] + (f" {len(failures) - 1} more are listed above." if failures[1:] else ""))

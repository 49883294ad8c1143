"""Show what physiofuse understands of recordings, a folder, a manifest or a data set, and any problems."""

import argparse
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from physiofuse.cli.options import add_reading, check_outputs, check_picture, command, reading
from physiofuse.cli.printing import nearby, print_table, say
from physiofuse.datasets.base import Item, Skipped
from physiofuse.datasets.sources import items_of
from physiofuse.datasets.survey import Survey, survey
from physiofuse.io.recording import existing, recordings_below
from physiofuse.signals.trial import Trial
from physiofuse.support.errors import PhysiofuseError, counted, listed, shortened, shown

_MOST_APART, _MOST_LINES, _MOST_CHANNELS = 4, 12, 40


def main(arguments: Sequence[str]) -> None:
    """Run `physiofuse inspect` with the arguments that follow that word."""
    parser = command("inspect", __doc__)
    parser.add_argument("source", nargs="+", help="files or folders, or a data set as in: data=deap data.root=DIR")
    parser.add_argument("--plot", type=Path, metavar="FILE.png", help="draw each recording, or a study's first trial")
    parser.add_argument("--all", action="store_true", help="list every problem, class and channel of a large study")
    add_reading(parser)
    options = parser.parse_args(arguments)
    check_picture("--plot", options.plot)
    check_outputs([options.plot], list(map(Path, options.source)))
    surveys = _surveys(options)
    for found in surveys:
        _print(found, in_full=options.all or found.trials <= 1)
    if options.plot and (drawn := [found.first for found in surveys if found.first and found.first.signals]):
        from physiofuse.report.recordings import plot_recordings
        from physiofuse.report.style import save

        save(plot_recordings(drawn), options.plot)
        say(f"Figure: {nearby(options.plot)}")
    failures = [failure for found in surveys for failure in found.failures]
    if failures:
        raise PhysiofuseError(failures[0] + (f" {len(failures) - 1} more are listed above." if failures[1:] else ""))


def _surveys(options: argparse.Namespace) -> list[Survey]:
    """One for each of a few recordings, and else one of all together."""
    keys = [text for text in options.source if re.match(r"\+*data(\.[\w.]+)?=", text) and not Path(text).exists()]
    if keys and not any(key.startswith("data=") for key in keys):
        raise PhysiofuseError(f"{keys[0]} needs a data set. Name a manifest as data=manifest data.root=FILE.")
    if keys:
        return [_of_data_set(options.source, options.all)]
    if len(options.source) == 1 and Path(options.source[0], "dataset_description.json").is_file():
        say(f"A BIDS study, by task. Other labels are keys, as in data=bids data.root={options.source[0]}\n")
        root = options.source[0].replace("'", "\\'")
        return [_of_data_set(["data=bids", f"data.root='{root}'", "data.target=task"], options.all)]
    paths = [path for source in map(existing, options.source) for path in recordings_below(source) or [source]]
    if len(paths) <= min(_MOST_APART, len(options.source)):
        return [survey(items_of(path, skip_bad=True, **reading(options)), in_full=options.all) for path in paths]
    return [survey(_items_of_files(paths, options), in_full=options.all)]


def _of_data_set(overrides: Sequence[str], in_full: bool) -> Survey:
    from physiofuse.experiments.config import dataset_from
    from physiofuse.experiments.overrides import compose

    return survey(dataset_from(compose(overrides)["data"]).replace(skip_bad=True).trials(), in_full=in_full)


def _items_of_files(paths: Sequence[Path], options: argparse.Namespace) -> Iterator[Item]:
    """A recording is named by its path, since many share a name. One that cannot be read does not stop the rest."""
    for path in paths:
        try:
            for item in items_of(path, skip_bad=True, **reading(options)):
                if isinstance(item, Trial) and not item.subject:
                    item = replace(item, id=shown(path) + "".join(item.id.partition("#")[1:]))
                yield item
        except PhysiofuseError as error:
            yield Skipped(shown(path), str(error), failed=True)


def _print(found: Survey, *, in_full: bool) -> None:
    if found.subjects:
        title = f"{counted(found.trials, 'trial')} of {counted(len(found.subjects), 'subject')}"
    else:
        title = counted(found.trials, "epoch" if found.first and "#" in found.first.block else "recording")
    say(f"{title}: {listed(found.devices)}\n" if found.devices else f"{title}\n", "bold")
    rows = [
        [
            name,
            len(modality.channels),
            _rates(modality.rates.values()),
            listed(sorted(set(modality.units.values()))),
            " to ".join(dict.fromkeys(f"{extreme(modality.durations.values()):.1f}" for extreme in (min, max))),
            len(modality.durations),
        ]
        for name, modality in found.modalities.items()
    ]
    print_table(["modality", "channels", "rate (Hz)", "unit", "duration (s)", "trials"], rows)
    for name, modality in found.modalities.items():
        say(f"{name}: {listed(modality.channels, len(modality.channels) if in_full else _MOST_CHANNELS)}")
    events = counted(found.events.total(), "event")
    commonest = listed((f"{shortened(text, 40)} ({count})" for text, count in found.events.most_common()), 12)
    say(f"{events}: {commonest}\n" if commonest else f"{events}\n")

    most = None if in_full else _MOST_LINES
    if found.classes:
        total = sum(map(len, found.classes.values()))
        rows = [[name, len(of), f"{len(of) / total:.0%}", len(set(of))] for name, of in sorted(found.classes.items())]
        print_table(["class", "trials", "share", "subjects"], rows[:most])
    say("Problems and notes:" if found.problems else "No problems found.", "bold")
    for problem in found.problems[:most]:
        say(f"- {problem}")
    for lines, kind in ((found.problems, "problems and notes"), (found.classes, "classes")):
        if most and len(lines) > most:
            say(f"{len(lines) - most} more {kind} are shown with --all.")


def _rates(rates: Collection[float]) -> str:
    distinct = list(dict.fromkeys(f"{rate:g}" for rate in sorted(rates)))
    return listed(distinct) if len(distinct) <= 3 else f"{distinct[0]} to {distinct[-1]}"

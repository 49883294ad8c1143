"""Remove eye and pulse artefacts from EEG and fNIRS, against the file's EOG, ECG and pulse channels."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from physiofuse.cleaning.artefacts import REFERENCES, TARGETS, NoReference
from physiofuse.cleaning.raw import clean_raw, roles
from physiofuse.cli.options import add_reading, check_outputs, command, positive, reading
from physiofuse.cli.printing import nearby, print_table, say
from physiofuse.io.raw import open_raw, save_fif, stimulus_marks
from physiofuse.io.recording import existing
from physiofuse.report.signals import plot_cleaning
from physiofuse.report.style import save
from physiofuse.signals.channels import unused_overrides
from physiofuse.signals.mne_raw import mne_events
from physiofuse.support.errors import PhysiofuseError, listed, shown
from physiofuse.support.progress import log


def main(arguments: Sequence[str]) -> None:
    """Run `physiofuse clean` with the arguments that follow that word."""
    parser = command("clean", __doc__)
    parser.add_argument("file")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE.fif", help="a figure goes beside it, as .png")
    parser.add_argument("--method", choices=("default", "paper"), default="default", help="paper drops whole modes")
    parser.add_argument("--cut", type=positive, default=0.4, help="for paper: the distance at which clusters are cut")
    parser.add_argument("--frequency-traces", action="store_true", help="for paper: cluster frequencies too")
    parser.add_argument("--envelope", choices=("linear", "cubic"), default="linear")
    parser.add_argument("--sifts", type=int, default=1, metavar="N", help="the most sifts for one mode")
    parser.add_argument("--drifts", type=positive, metavar="HZ", help="also drop modes slower than this")
    parser.add_argument("--spikes", action="store_true", help="also drop brief fast outliers")
    parser.add_argument("--stimulus-locked", action="store_true", help="keep only the modes that follow the marks")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier output, never the input")
    add_reading(parser)
    options = parser.parse_args(arguments)
    path, out = existing(options.file), options.out
    if out.suffix != ".fif":
        raise PhysiofuseError(f"--out {shown(out)} must end in .fif.")
    check_outputs([out, out.with_suffix(".png")], [path], options.overwrite)

    raw, channels = open_raw(path, **reading(options))
    check_outputs([out], [Path(name) for name in raw.filenames if name])  # a long FIF recording has several files
    for note in unused_overrides(channels, dict(options.channel)):
        log.warning(note)
    rows, marks = roles(channels, dict(options.channel)), stimulus_marks(mne_events(raw))
    if not set(rows) & set(TARGETS):
        raise PhysiofuseError(
            f"{shown(path)} has no EEG or fNIRS among {listed(raw.ch_names)}. Use --channel NAME=eeg."
        )
    if options.stimulus_locked and not len(marks):
        raise PhysiofuseError(f"{shown(path)} has no stimulus marks. Add annotations, or leave out --stimulus-locked.")
    try:
        effects = clean_raw(
            raw,
            rows,
            **{
                key: getattr(options, key)
                for key in ("method", "envelope", "sifts", "cut", "frequency_traces", "spikes")
            },
            drifts_hz=options.drifts,
            stimuli=marks if options.stimulus_locked else None,
        )
    except NoReference as error:
        remedy = f"Name one with --channel NAME=eog (or ecg, bvp); its channels are {listed(raw.ch_names)}"
        raise PhysiofuseError(error.cause, remedy=remedy, source=shown(path)) from None
    except PhysiofuseError as error:
        raise error.about(shown(path)) from None
    save_fif(raw, channels, out)
    save(plot_cleaning([(e.modality, e.before, e.after.signal) for e in effects]), out.with_suffix(".png"))

    references = [raw.ch_names[row] for kind in REFERENCES for row in rows.get(kind, [])]
    say(f"References: {listed(references, 20) or 'none; name one with --channel NAME=eog'}")
    for effect in effects:
        say(f"\nRemoved from each channel, in {effect.before.unit}: root mean square (and peak)\n")
        sizes = [
            [f"{np.sqrt(np.mean(row**2)):.3g} ({np.abs(row).max():.3g})" if row.any() else "nothing" for row in part]
            for part in effect.after.removed.values()
        ]
        print_table([effect.modality, *effect.after.removed], zip(effect.before.channels, *sizes, strict=True))
    if options.stimulus_locked:
        say("The marks shaped this result, so do not use it to classify those stimuli.")
    say(f"Cleaned: {nearby(out)}\nFigure: {nearby(out.with_suffix('.png'))}")

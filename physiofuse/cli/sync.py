"""Find each device's offset and drift against the first, from heart beats, movement or a signal that both have.

Time t of OTHER is offset + t * (1 + drift_ppm / 1e6) of REFERENCE. Between an ECG and a pulse, the pulse's travel
time is part of the offset.
"""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from physiofuse.cli.options import add_reading, check_outputs, check_picture, command, reading
from physiofuse.cli.printing import emit, nearby
from physiofuse.support.errors import PhysiofuseError
from physiofuse.support.progress import log

_DIGITS = {"offset": 4, "drift_ppm": 2, "matched": 0, "correlation": 3, "margin": 2, "overlap_s": 1, "scatter_s": 4}


def main(arguments: Sequence[str]) -> None:
    """Run `physiofuse sync` with the arguments that follow that word."""
    parser = command("sync", __doc__)
    parser.add_argument("reference", type=Path, metavar="REFERENCE")
    parser.add_argument("others", nargs="+", type=Path, metavar="OTHER")
    parser.add_argument("--out", type=Path, metavar="FILE.csv", help="default: standard output")
    parser.add_argument("--plot", type=Path, metavar="FILE.png", help="draw each match")
    add_reading(parser)
    options = parser.parse_args(arguments)
    check_picture("--plot", options.plot, options.out)
    check_outputs([options.out, options.plot], [options.reference, *options.others])
    from physiofuse.clocks.matching import sync
    from physiofuse.io.recording import read_recording

    reference, matches, refusals = read_recording(options.reference, **reading(options)), {}, []
    for path in options.others:
        try:
            matches[str(path)] = sync(reference, path, **reading(options))
        except PhysiofuseError as error:
            refusals.append(str(error))
    for note in dict.fromkeys(note for match in matches.values() for note in match.notes):
        log.warning(note)
    if matches:
        rows = [{"file": name, **{key: getattr(match, key) for key in _DIGITS}} for name, match in matches.items()]
        emit(pd.DataFrame(rows).round(_DIGITS), options.out)
    if matches and options.plot:
        from physiofuse.report.clocks import plot_matches
        from physiofuse.report.style import save

        save(plot_matches(matches), options.plot)
        log.info(f"Figure: {nearby(options.plot)}")
    if refusals:
        raise PhysiofuseError("\n".join(refusals))

"""Heart rate variability, skin conductance and other measures of the body. Writes a row of CSV for each segment."""

from collections.abc import Sequence
from pathlib import Path

from physiofuse.cli.options import add_reading, check_outputs, command, positive, reading
from physiofuse.cli.printing import emit


def main(arguments: Sequence[str]) -> None:
    """Run `physiofuse measures` with the arguments that follow that word."""
    parser = command("measures", __doc__)
    parser.add_argument("files", nargs="+", type=Path, metavar="file", help="recordings or manifests")
    parser.add_argument(
        "--segment", type=positive, default=30.0, metavar="SECONDS", help="default: 30; a shorter trial is one row"
    )
    parser.add_argument("--out", type=Path, metavar="FILE.csv", help="default: standard output")
    parser.add_argument("--interpolate", action="store_true", help="time R peaks between samples")
    add_reading(parser)
    options = parser.parse_args(arguments)
    check_outputs([options.out], options.files)
    from physiofuse.physiology.table import measures

    table = measures(options.files, segment_s=options.segment, interpolate=options.interpolate, **reading(options))
    numbers = table.select_dtypes("float").drop(columns=["start", "duration"], errors="ignore")
    emit(table.assign(**numbers.map(lambda value: float(f"{value:.7g}"))), options.out)

"""Score a saved model on the labelled recordings of a manifest. Nothing is fitted. Writes an ordinary run folder."""

from collections.abc import Sequence
from pathlib import Path

from physiofuse.cli.options import add_model, add_reading, command, load_model, reading
from physiofuse.cli.printing import print_run
from physiofuse.support.errors import PhysiofuseError


def main(arguments: Sequence[str]) -> None:
    """Run `physiofuse evaluate` with the arguments that follow that word."""
    parser = command("evaluate", __doc__)
    add_model(parser)
    parser.add_argument("manifest", type=Path)
    parser.add_argument("--out", type=Path, required=True, metavar="RUN_DIR")
    parser.add_argument("--target", metavar="COLUMN", help="default: label, or the column of the model's rating")
    parser.add_argument("--skip-bad", action="store_true", help="go on without trials that cannot be read")
    add_reading(parser)
    options = parser.parse_args(arguments)
    if options.sfreq:
        raise PhysiofuseError("--sfreq is for a lone recording. Add an sfreq column to the manifest.")
    from physiofuse.datasets.sources import manifest_at
    from physiofuse.experiments.evaluating import evaluate
    from physiofuse.io.recording import existing
    from physiofuse.io.table import column_key, read_table

    model, path = load_model(options), existing(options.manifest)
    rating = None if model.classes else next(iter(model.task.outputs), None)
    has_rating = rating and column_key(rating) in read_table(path, ["path", "subject"], options.encoding).columns
    settings = reading(options) | {"skip_bad": options.skip_bad, "sync": model.sync}
    del settings["sfreq"]
    manifest = manifest_at(path, options.target or (rating if has_rating else "label"), **settings)
    print_run(evaluate(model, options.model, manifest, options.out))

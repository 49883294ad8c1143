"""Measure by how many seconds each modality follows the first. Writes a row of CSV per frame and modality."""

from collections.abc import Sequence

import pandas as pd

from physiofuse.cli.options import load_model, reading
from physiofuse.cli.predict import parse
from physiofuse.cli.printing import emit
from physiofuse.support.errors import PhysiofuseError
from physiofuse.support.progress import log


def main(arguments: Sequence[str]) -> None:
    """Run `physiofuse align` with the arguments that follow that word."""
    options = parse("align", __doc__, arguments)
    lags = load_model(options).align(options.files, **reading(options))
    if lags.empty:
        raise PhysiofuseError("No two of the model's modalities are usable at the same time. See `physiofuse inspect`.")
    for modality, rows in pd.DataFrame(lags.attrs["coupling"]).groupby("modality"):
        if not rows["aligned"].any():
            log.warning(f"{modality} showed no coupling in training, so this model does not align it: its lags are 0.")
            continue
        log.info(
            f"{modality}: correlation {rows['correlation'].mean():.2f} along the path, and "
            f"{rows['mismatched'].mean():.2f} for mismatched signals. Trust lags only if the first is far higher."
        )
    emit(lags, options.out)

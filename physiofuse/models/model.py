"""A trained method with all that it needs to go from raw recordings to predictions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from physiofuse.datasets.base import ClockRule
from physiofuse.datasets.sources import items_of
from physiofuse.evaluation.tasks import Task
from physiofuse.features.examples import Examples
from physiofuse.features.history import with_cut_pasts
from physiofuse.features.scaling import Scaler
from physiofuse.models.collection import quality_of, read_examples
from physiofuse.models.extraction import Extractor
from physiofuse.models.scaling import NOTES, Scaling, subject_scalers
from physiofuse.signals.trial import Trial, trial_keys
from physiofuse.support.errors import PhysiofuseError, counted, listed
from physiofuse.support.progress import log
from physiofuse.training.feeding import batches
from physiofuse.training.loop import device_of
from physiofuse.training.packed import Batch

if TYPE_CHECKING:
    from physiofuse.models.stream import Stream

_READING_OPTIONS = ("sfreq", "channels", "encoding", "skip_bad", "sync")
_FAR = 5  # standard deviations of the training data


@dataclass(frozen=True, eq=False)
class Model:
    """A trained model with its preprocessing, which takes raw recordings. Get one from `physiofuse.load`.

    `predict` gives classes or ratings, `align` the lags between modalities, `embed` the learnt features, and `stream`
    predicts while samples arrive. `provenance` is a dict of the training data, the scores and the versions.
    """

    extractor: Extractor
    shapes: Mapping[str, tuple[int, ...]]
    task: Task
    network: nn.Module
    scaler: Scaler | None
    provenance: Mapping[str, Any] = field(default_factory=dict)
    sync: ClockRule | None = None

    @property
    def classes(self) -> tuple[str, ...]:
        """The names of the classes, in the order of the `p_` columns of `predict`. Empty for a model of a rating."""
        return self.task.classes

    @property
    def scaling(self) -> Scaling:
        """How features are standardised: by the training rows, against a resting baseline, or within each subject."""
        return "subject" if self.scaler is None else "train" if self.extractor.calibration_s is None else "baseline"

    def predict(self, source: Any, **reading: Any) -> pd.DataFrame:
        """Classify or rate new recordings. They are cut into examples as long as those in training.

        Args:
            source: the path of a recording or of a manifest, a `Trial`, an `mne.io.Raw`, `mne.Epochs`, or a list of
                them.
            reading: may hold `sfreq` (Hz), `channels` (name to modality) and `encoding`, as for `read_recording`.

        Returns:
            A `DataFrame` with a row for each example: `trial`, any `subject`, `start` and `duration` in seconds,
            `predicted` (a class name or a rating), a probability `p_<class>` for each class, and `quality`. `quality`
            is the share of the model's inputs that were usable. At 0, `predicted` and the probabilities are NaN.

        >>> import physiofuse
        >>> eda = physiofuse.Signal(np.linspace(2, 3, 240), sfreq=4, channels=["EDA"], unit="uS")  # simulated
        >>> physiofuse.load("wrist-state").predict(Trial({"eda": eda}))[["start", "quality"]].values.tolist()
        [[0.0, 0.25], [30.0, 0.25]]
        """
        self.check_classifier()
        return self.answers(self._read(source, reading))

    def answers(self, examples: Examples) -> pd.DataFrame:
        """The table of `predict`, for `examples` whose frames have been computed already."""
        table, quality = self.predict_examples(examples), quality_of(examples, self.extractor.layout)
        table.loc[quality == 0, "predicted":] = np.nan
        if examples.table["label"].notna().any():
            table.insert(list(table).index("predicted"), "label", examples.table["label"].fillna(""))
        return _without_blank_subjects(self.task.scoring.typed(table.assign(quality=quality)))

    def stream(self, like: Trial) -> "Stream":
        """Start predicting live, from samples as they arrive.

        The model must never look ahead: it was trained with `history_s` (seconds of a person's own past), as
        `wrist-state` was, or with `preprocess.context=live`.

        Args:
            like: a `Trial` with the device's modalities, channels, rates and units. Its samples are not used.

        Returns:
            A `Stream`. Its `update({modality: (channels, samples)})` returns a `DataFrame` like that of `predict`,
            with a row for each example that the new samples complete. Its `close()` returns the last rows.
        """
        from physiofuse.models.stream import Stream

        self.check_classifier()
        return Stream(self, like)

    def align(self, source: Any, **reading: Any) -> pd.DataFrame:
        """Measure how each modality lags the first in new recordings. The model must have an aligner.

        Args:
            source: the path of a recording or of a manifest, a `Trial`, an `mne.io.Raw`, `mne.Epochs`, or a list of
                them.
            reading: may hold `sfreq` (Hz), `channels` (name to modality) and `encoding`, as for `read_recording`.

        Returns:
            A `DataFrame` with a row for each frame and modality: `trial`, any `subject`, `modality`, and `time` and
            `lag` in seconds. A positive lag is later than the first modality. `attrs["coupling"]` has each trial's
            correlation along its path, beside that of mismatched trials.
        """
        if getattr(self.network, "aligner", None) is None:
            raise PhysiofuseError(
                f"This {self.extractor.method.name} model has no aligner. Use one trained with "
                "experiment=alignment or aligned_fusion on two or more modalities."
            )
        tables = self.extractor.method.explain(self.network, self.extractor.layout, self._read(source, reading))
        lags = _without_blank_subjects(tables["lags"])
        lags.attrs["coupling"] = _without_blank_subjects(tables["coupling"]).to_dict("records")
        return lags

    def embed(self, source: Any, **reading: Any) -> np.ndarray:
        """The features that the model's output layer reads, or its logits if the network offers none.

        Args:
            source: the path of a recording or of a manifest, a `Trial`, an `mne.io.Raw`, `mne.Epochs`, or a list of
                them.
            reading: may hold `sfreq` (Hz), `channels` (name to modality) and `encoding`, as for `read_recording`.

        Returns:
            An array `(examples, features)`, with a row for each row of `predict`.
        """
        self.check_classifier()
        embed = getattr(self.network, "embed", self.network)
        return self._apply(embed, self._read(source, reading)).numpy()

    @property
    def history_s(self) -> float:
        """How many seconds of its recording's past an example sees."""
        return self.extractor.history_s

    def check_classifier(self) -> None:
        """Raise if the model predicts nothing."""
        if not self.extractor.method.supervised:
            raise PhysiofuseError("This model only aligns: use it with `align`, or train experiment=aligned_fusion.")

    def _read(self, source: Any, reading: Mapping[str, Any]) -> Examples:
        for option in reading:
            if option not in _READING_OPTIONS:
                raise PhysiofuseError(f"{option} is not an option. The options are {listed(_READING_OPTIONS)}.")
        items = items_of(source, **{"sync": self.sync, **reading})
        return self.ready(read_examples(self.extractor, items, self.classes))

    def ready(self, examples: Examples) -> Examples:
        """New `examples`, scaled and checked against the training data."""
        if self.scaler is None:
            trials = examples.table.groupby("subject")["entry"].nunique()
            if "" in trials or trials.min() < 2:
                lone = "A lone recording" if "" in trials else f"The one trial of subject {trials.idxmin()}"
                raise PhysiofuseError(
                    f"This model has scaling=subject. {lone} would be scaled by itself, which erases what tells the "
                    "classes apart. Give a manifest with several trials of each subject, spanning the classes."
                )
            log.warning(NOTES["subject"])
        examples = self.scaled(examples)
        _warn_if_far(examples)
        return examples

    def scaled(self, examples: Examples) -> Examples:
        """`examples` under the training statistics, or else each subject's own."""
        if self.scaler is not None:
            return replace(examples, scalers=dict.fromkeys(examples.table["subject"], self.scaler))
        if examples.scalers:
            return examples
        return replace(examples, scalers=subject_scalers(examples, self.extractor.method))

    def to_learn(self, examples: Examples, seed: int) -> Examples:
        """`examples` as the network is trained on them: scaled, with any rating standardised, and any past cut."""
        if examples.history and len(examples):
            examples = with_cut_pasts(examples, self.task.groups(examples.targets, 3)[0], seed)
        return self.scaled(examples.with_targets(self.task.encode(examples.targets)))

    def predict_examples(self, examples: Examples) -> pd.DataFrame:
        """The columns of `predictions.csv` but for `fold` and `label`."""
        outputs = self._apply(self.network, examples).double().numpy()
        return examples.table[[*trial_keys(examples.table), "start", "duration"]].assign(
            **self.task.predictions(outputs)
        )

    @torch.no_grad()
    def _apply(self, function: Callable[[Batch], Tensor], examples: Examples) -> Tensor:
        method, network = self.extractor.method, self.network.eval()
        items = method.pack(network, self.scaled(examples.unlabelled()))
        values = torch.cat([function(batch) for batch in batches(items, device_of(network))]).cpu()
        if not values.isfinite().all():
            raise PhysiofuseError("The model's output is not finite. Lower the learning rate, and train it again.")
        return values


def _warn_if_far(examples: Examples) -> None:
    """Name each recording in which most values of some example are far from the training data."""
    for span in examples.spans():
        rows = examples.table.iloc[span.rows.start : span.rows.stop]
        first, stop = (torch.tensor(rows[column].to_numpy()) - span.first for column in ("first", "stop"))
        names = [name for name in examples.scalers[span.subject].means if ":" not in name]
        for name, frames in examples.frames(span, names).items() if names else ():
            values = frames.reshape(len(frames), -1).abs()
            lead = (values > _FAR).sum(dim=1) - (values <= _FAR).sum(dim=1)  # a masked value counts for neither
            totals = nn.functional.pad(lead.cumsum(dim=0), (1, 0))
            far = rows[(totals[stop] > totals[first]).numpy()]
            if len(far):
                where = far.iloc[0]
                trial = Trial({}, span.subject, where["trial"], session=where.get("session", ""))
                log.warning(
                    f"{trial.name}: the {name} features are far from those of the training data in "
                    f"{counted(len(far), 'example')}, from {where['start']:g} s. Check units and channels."
                )


def _without_blank_subjects(table: pd.DataFrame) -> pd.DataFrame:
    return table if table["subject"].ne("").any() else table.drop(columns="subject")

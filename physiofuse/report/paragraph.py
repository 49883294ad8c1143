"""`methods.md`: one paragraph that states what a run did, from its own record. A paper can start from it."""

from collections.abc import Mapping
from typing import Any

from physiofuse.evaluation.runs import Run
from physiofuse.report.markup import markdown_text
from physiofuse.support.errors import counted

_ALIGNMENT_PAPER = 'Liu et al., "Generalized Alignment for Multimodal Physiological Signal Learning"'
_MODELS = {
    "features": "the average of a logistic or ridge regression, a kernel model and extra trees (Geurts et al., 2006) "
    "on the mean and spread of each measure",
    "logreg": "a linear model on band powers, levels and variances",
    "hetemotionnet": "HetEmotionNet (Jia et al., 2021)",
    "recurrence_network": "a linear model on temporal networks of joint recurrence (after Fan, Chou, Yen and Lin)",
    "svm": "a linear support vector machine on differential entropies",
    "sst_emotionnet": "SST-EmotionNet (Jia et al., 2020)",
}
_FUSIONS = {
    "aligned": f"aligned in time to the first without labels ({_ALIGNMENT_PAPER})",
    "basic": "paired at equal times",
    "random": "each shuffled in time",
}
_HELD_OUT = {
    "subject_kfold": "Whole subjects were held out",
    "leave_one_subject_out": "Each subject was held out in turn",
    "leave_one_dataset_out": "Each data set was held out in turn",
    "trial_kfold": "Whole trials were held out, with subjects pooled",
    "within_subject": "Each subject had their own models, and whole trials were held out",
    "cross_session": "Each subject had their own models, and whole sessions were held out",
    "window_kfold": "Each subject had their own models, and single examples were held out",
}
_USUAL_SCALING = "Features were standardised with the statistics of the training rows."


def methods_paragraph(run: Run, config: Mapping[str, Any] | None, network_source: str | None) -> str:
    """`config` is None for the run of `evaluate`. `network_source` is the paper of a built-in fusion network."""
    metrics = run.metrics
    sentences = _data(run)
    if config:
        sentences += [
            *_preprocessing(config["preprocess"], metrics["data"]["modalities"]),
            *_model(run, config, network_source),
        ]
    else:
        sentences.append(f"The saved model {metrics['name']} ({metrics['method']}) was applied as it was.")
    sentences += [metrics["scaling_note"] or _USUAL_SCALING, metrics.get("history_note"), *_evaluation(run)]
    versions = ", ".join(f"{name} {version}" for name, version in metrics["versions"].items())
    sentences.append(f"The seed was {metrics['seed']}, and the software {versions}.")
    return markdown_text(" ".join(filter(None, sentences))) + "\n"


def _data(run: Run) -> list[str | None]:
    data, task = run.metrics["data"], run.task
    origin = {"simulated": "simulated data", "manifest": "our recordings", "memory": "our recordings"}
    source = origin.get(data["name"], f"the data set {data['name']}")
    sentences = [
        f"We used {source}: {counted(data['trials'], 'trial')} of {counted(data['subjects'], 'subject')}, with the "
        f"modalities {', '.join(data['modalities'])}.",
        data["credit"],
    ]
    if data["settings"].get("sync"):
        rule = "start times" if data["settings"]["sync"] == "clock" else "shared signals"
        sentences.append(f"The devices' clocks were matched by their {rule}.")
    if data["skipped"]:
        sentences.append(f"Files or trials that were left out: {len(data['skipped'])}.")
    if task.outputs:
        target = "classes were" if task.classes else "rating to predict was"
        sentences.append(f"The {target} {', '.join(task.outputs)}.")
    settings = data["settings"]
    if task.classes and settings.get("threshold") is not None and settings.get("target") not in (None, "label"):
        cut = f"{settings['target']} at {settings['threshold']}"
        sentences.append(f"They come from cutting the rating {cut}, with ties going to the {settings['ties']} side.")
    return sentences


def _preprocessing(settings: Mapping[str, Any], modalities: list[str]) -> list[str | None]:
    rates = [f"{settings['sfreq'][m]:g} Hz ({m})" for m in modalities if m in settings["sfreq"]]
    steps = [f"resampled to at most {', '.join(rates)}"] if rates else []
    if settings["notch_hz"]:
        steps.append(f"notch-filtered at {settings['notch_hz']:g} Hz where electrical")
    for modality in modalities:
        band = settings["bandpass_hz"].get(modality)
        if band:
            edges = [f"{word} {edge:g} Hz" for word, edge in zip(("above", "below"), band, strict=True) if edge]
            steps.append(f"filtered to keep {modality} {' and '.join(edges)} (Butterworth, zero phase)")
    if settings["clean"]:
        steps.append("cleaned of eye and pulse artefacts by empirical mode decomposition")
    if settings["reference"] and "eeg" in modalities:
        steps.append("re-referenced to the average where the EEG had three or more channels")
    if settings["baseline"]:
        steps.append(f"taken less the baseline's {'level' if settings['baseline'] == 'mean' else 'mean second'}")
    return [f"Signals were {'; '.join(steps)}." if steps else None]


def _model(run: Run, config: Mapping[str, Any], network_source: str | None) -> list[str | None]:
    method, name, optimizer = config["method"], run.metrics["method"], config["optimizer"]
    example = f"{method['segment_s']:g} s, without overlap" if method["segment_s"] else "a whole trial"
    sentences: list[str | None] = [
        f"Frames of {method['window_s']:g} s were taken every {method['hop_s']:g} s, and an example was {example}."
    ]
    model = _MODELS.get(name, method.get("module", name))
    if method.get("body"):
        model += ", adapted to frames of physiological measures"
        if "levels" in method.get("kinds", ()):
            model += ", and on the mean of each measure"
    if name in ("aligned_fusion", "alignment"):
        frames = "spectra" if method.get("frames", "spectra") == "spectra" else "physiological measures"
        sentences.append(f"The modalities' frames of {frames} were {_FUSIONS[method['fusion']]}.")
        if method["fusion"] == "aligned" and method["aligner"].get("least_coupling") is not None:
            sentences.append("A modality that showed no coupling on validation rows was paired at equal times.")
        model = "an ensemble around a BiLSTM" if frames != "spectra" else "CNN encoders and a BiLSTM"
        network = dict(config.get("network") or {})
        if network:
            path = network.pop("_target_")
            arguments = ", ".join(f"{key}={value}" for key, value in network.items())
            model = (
                f"the fusion network {path.rpartition('.')[2]} ({'; '.join(filter(None, [network_source, arguments]))})"
            )
    if name != "alignment":
        sentences.append(f"The model was {model}.")
    if "curves" in run.tables and run.tables["curves"]["stage"].eq("classifier").any():
        loss = (config.get("loss") or {}).get("_target_") or ("cross-entropy" if run.task.classes else "squared error")
        sentences.append(
            f"It was trained for up to {config['trainer']['max_epochs']} epochs with {optimizer['name']} (learning "
            f"rate {optimizer['lr']:g}, {optimizer.get('schedule', 'constant')} schedule, batches of "
            f"{optimizer['batch_size']}), and its loss was {loss}."
        )
    if run.metrics.get("started_from"):
        sentences.append(f"Training started from the weights of {run.metrics['started_from']}.")
    if any("prior" in fold for fold in run.metrics["folds"]):
        sentences.append("Classes were balanced in training, and probabilities recalibrated to their training shares.")
    return sentences


def _evaluation(run: Run) -> list[str | None]:
    metrics, protocol, sentences = run.metrics, run.metrics["protocol"], list[str | None]()
    if protocol["name"] in _HELD_OUT:
        folds = counted(len({fold["fold"] for fold in metrics["folds"]}), "fold")
        sentences.append(f"{_HELD_OUT[protocol['name']]} ({protocol['name']}, {folds}).")
    scores = metrics.get("example")
    if scores:
        headline, title = run.scoring.headline, run.scoring.title
        interval = ""
        if scores["ci95"]:
            low, high = scores["ci95"]
            interval = (
                f" (95% interval {low:.3f} to {high:.3f}, by resampling {scores['ci95_resamples']}s; Hesterberg, 2015)"
            )
        sentences.append(
            f"The {title} over all test rows was {scores[headline]:.3f} per example{interval} and "
            f"{metrics['trial'][headline]:.3f} per trial, where chance is {scores['chance']:.2f}."
        )
        sentences.append(run.scoring.over_subjects_sentence(metrics))
    return [*sentences, *protocol["notes"], *(f"This run leaks: {leak}" for leak in protocol["leaks"])]

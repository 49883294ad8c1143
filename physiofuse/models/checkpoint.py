"""`model.safetensors`: tensors, and a JSON description of everything else. Loading runs nothing from it."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import astuple
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

import safetensors.torch
import torch
from pydantic import Field, PositiveFloat, PositiveInt
from safetensors import SafetensorError, safe_open
from torch import Tensor

from physiofuse.datasets.base import ClockRule
from physiofuse.evaluation.tasks import Classification, Regression
from physiofuse.features.scaling import Scaler
from physiofuse.io.limits import check_size
from physiofuse.io.output import atomic
from physiofuse.methods.base import known_method
from physiofuse.models.extraction import Extractor
from physiofuse.models.model import Model
from physiofuse.models.scaling import Scaling
from physiofuse.preprocessing.layout import Format
from physiofuse.preprocessing.pipeline import Preprocess
from physiofuse.signals.channels import Modality
from physiofuse.support.errors import PhysiofuseError, first_line, listed, shown
from physiofuse.support.releases import CONFIG_VERSION, upgraded
from physiofuse.support.resources import resource
from physiofuse.support.settings import Settings
from physiofuse.training.devices import device_for

FORMAT_VERSION = 3
_MAX_BYTES = 2_000_000_000


class _Description(Settings):
    config_version: int
    method: str
    settings: dict[str, Any]
    preprocess: Preprocess
    layout: Annotated[dict[Modality, Format], Field(min_length=1)]
    shapes: dict[str, tuple[PositiveInt, ...]]
    classes: tuple[str, ...]
    prior: tuple[PositiveFloat, ...] | None = None
    rating: tuple[str, float, PositiveFloat] | None = None  # its name, mean and deviation
    scaling: Scaling
    calibration_s: PositiveFloat | None = None
    history_s: Annotated[float, Field(ge=0, le=86_400)] = 0.0
    sync: ClockRule | None = None
    provenance: dict[str, Any]


def save(model: Model, path: Path) -> None:
    """Write `model` as a safetensors file, with its description and a checksum in the metadata."""
    extractor = model.extractor
    description = _Description(
        config_version=CONFIG_VERSION,
        method=extractor.method.name,
        settings=extractor.method.model_dump(mode="json"),
        preprocess=extractor.preprocess,
        layout=extractor.layout,
        shapes=dict(model.shapes),
        classes=model.classes,
        prior=model.task.prior if isinstance(model.task, Classification) else None,
        rating=astuple(model.task) if isinstance(model.task, Regression) else None,
        scaling=model.scaling,
        calibration_s=extractor.calibration_s,
        history_s=extractor.history_s,
        sync=model.sync,
        provenance=dict(model.provenance),
    ).model_dump_json()
    parts = {"network": model.network.state_dict()}
    if model.scaler is not None:
        parts |= {"means": model.scaler.means, "deviations": model.scaler.deviations}
    tensors = {
        f"{part}.{name}": tensor.detach().cpu().clone(memory_format=torch.contiguous_format)
        for part, named in parts.items()
        for name, tensor in named.items()
    }
    metadata = {
        "format": "physiofuse",
        "format_version": str(FORMAT_VERSION),
        "description": description,
        "sha256": _checksum(description, tensors),
    }
    with atomic(path) as temporary:
        temporary.write_bytes(safetensors.torch.save(tensors, metadata))


def load(name_or_path: str | PathLike[str], *, device: str | torch.device | None = None) -> Model:
    """Open a trained model. No code in the file is ever run.

    Args:
        name_or_path: a pretrained model's name such as `"wrist-state"`, a `.safetensors` file, or a run folder.
        device: where the model computes: `"cpu"`, `"cuda"` or `"cuda:1"`. By default, a GPU if one works.

    Returns:
        A `Model`, whose `predict` takes new recordings.

    >>> load("wrist-state", device="cpu").classes
    ('rest', 'stress', 'exercise')
    """
    path, device = _find(name_or_path), device_for(device)
    check_size(path, _MAX_BYTES, "a checkpoint")
    remedy = "Copy it again, or train it anew"
    try:
        with safe_open(path, framework="pt") as file:
            metadata = file.metadata() or {}
            if metadata.get("format") != "physiofuse":
                raise PhysiofuseError("it was not written by physiofuse")
            version = int(metadata["format_version"])
            if version > FORMAT_VERSION:
                remedy = "Upgrade physiofuse"
                raise PhysiofuseError(f"its format version {version} is newer than {FORMAT_VERSION}")
            tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118
        if metadata["sha256"] != _checksum(metadata["description"], tensors):
            raise PhysiofuseError("it is damaged, as its checksum does not match")
        model = _rebuild(_read_description(metadata["description"]), tensors)
    except PhysiofuseError as error:
        cause = error.cause.partition("\n")[0][:300]  # a file's own text may be of any length
        raise PhysiofuseError(f"{shown(path)} cannot be loaded: {cause}", remedy=error.remedy or remedy) from None
    except (SafetensorError, OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise PhysiofuseError(f"{shown(path)} is damaged or no checkpoint: {first_line(error)}. {remedy}.") from None
    model.network.to(device).eval()
    return model


def _read_description(text: str) -> _Description:
    """The description of any release, in today's keys."""
    stored = dict(json.loads(text))
    config = {"method": stored["settings"], "preprocess": stored["preprocess"]}
    config["format_version"] = stored.get("config_version", 1)
    config = upgraded(config, known_method(stored["method"]).lineage())
    today = {"settings": config["method"], "preprocess": config["preprocess"], "config_version": CONFIG_VERSION}
    return _Description.parse(stored | today)


def _find(name_or_path: str | PathLike[str]) -> Path:
    path = Path(name_or_path).expanduser()
    pretrained = {file.stem: file for file in sorted(resource("checkpoints").glob("*.safetensors"))}
    for candidate in (path, path / "model.safetensors"):
        if candidate.is_file():
            return candidate
    if str(name_or_path) in pretrained:
        return pretrained[str(name_or_path)]
    if (path / ".unfinished").is_dir():
        raise PhysiofuseError(
            f"{shown(path)} has not finished. Resume it with: physiofuse train hydra.run.dir={shown(path)}"
        )
    if path.is_dir():
        raise PhysiofuseError(f"{shown(path)} has no model.safetensors. A run saves one unless refit=false.")
    raise PhysiofuseError(f"{shown(path)} is no file and no pretrained model. Those are: {listed(pretrained)}.")


def _rebuild(description: _Description, tensors: Mapping[str, Tensor]) -> Model:
    def part(prefix: str) -> dict[str, Tensor]:
        return {name.removeprefix(prefix): value for name, value in tensors.items() if name.startswith(prefix)}

    method = known_method(description.method).parse(description.settings, "method")
    task = (
        Regression(*description.rating)
        if description.rating
        else Classification(description.classes, description.prior)
    )
    if method.supervised and not description.rating and len(task.classes) < 2:
        raise PhysiofuseError("it has fewer than two classes")
    if description.prior and len(description.prior) != len(description.classes):
        raise PhysiofuseError("its prior does not fit its classes")
    arguments = description.layout, description.shapes, len(task.outputs)
    weights = part("network.")
    with torch.device("meta"):  # so that a file cannot ask for more memory than it holds
        expected = {name: tensor.shape for name, tensor in method.build(*arguments).state_dict().items()}
    if expected != {name: tensor.shape for name, tensor in weights.items()}:
        raise PhysiofuseError("its weights do not fit its settings")
    with torch.random.fork_rng(devices=[]):
        network = method.build(*arguments)
    network.load_state_dict(weights)
    scaler = Scaler(part("means."), part("deviations.")) if description.scaling != "subject" else None
    extractor = Extractor(
        description.preprocess, method, description.layout, description.calibration_s, description.history_s
    )
    return Model(extractor, description.shapes, task, network, scaler, description.provenance, description.sync)


def _checksum(description: str, tensors: Mapping[str, Tensor]) -> str:
    digest = hashlib.sha256(description.encode())
    for name, tensor in sorted(tensors.items()):
        digest.update(name.encode() + tensor.flatten().view(torch.uint8).numpy().tobytes())
    return digest.hexdigest()

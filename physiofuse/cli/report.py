"""Write each figure of a run as a file with editable text, and methods.md, a paragraph that states what the run did."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from physiofuse.cli.options import check_outputs, command
from physiofuse.cli.printing import nearby, say
from physiofuse.evaluation.runs import read_run
from physiofuse.experiments.overrides import stored_values
from physiofuse.io.output import write_text
from physiofuse.report.page import figures_of
from physiofuse.report.paragraph import methods_paragraph
from physiofuse.report.style import FORMATS, save
from physiofuse.support.errors import PhysiofuseError, first_line, shown

_OUR_NETWORKS = "physiofuse.nn.fusion"


def main(arguments: Sequence[str]) -> None:
    """Run `physiofuse report` with the arguments that follow that word."""
    parser = command("report", __doc__)
    parser.add_argument("run", type=Path, metavar="RUN_DIR")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--format", choices=FORMATS, default="pdf", help="default: pdf")
    options = parser.parse_args(arguments)
    run, out = read_run(options.run), options.out
    if out.exists() and not out.is_dir():
        raise PhysiofuseError(f"--out {shown(out)} is a file, which is never overwritten. Give a folder.")
    config = stored_values(run.folder / "config.yaml") if (run.folder / "config.yaml").exists() else None
    try:
        paragraph = methods_paragraph(run, config, _network_source(config or {}))
    except (KeyError, TypeError, AttributeError) as error:
        raise PhysiofuseError(f"{shown(run.folder)} is damaged: {first_line(error)}. Restore it.") from None
    text = out / "methods.md"
    if text.is_file() and text.read_bytes() != paragraph.encode():
        raise PhysiofuseError(f"{shown(text)} has other text, which is never overwritten. Choose another --out.")
    figures = {out / f"{name}.{options.format}": draw for name, draw in figures_of(run).items()}
    check_outputs([text, *figures], [])
    write_text(text, paragraph)
    for path, draw in figures.items():
        save(draw(run), path, dpi=300)
    for path in (*figures, text):
        say(f"Wrote {nearby(path)}")


def _network_source(config: Mapping[str, Any]) -> str | None:
    """A built-in network's module opens with its paper. No other module is imported."""
    module = str((config.get("network") or {}).get("_target_")).rpartition(".")[0]
    if module.rpartition(".")[0] != _OUR_NETWORKS or not find_spec(module):
        return None
    return (import_module(module).__doc__ or "").partition("\n")[0].rstrip(".")

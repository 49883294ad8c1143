"""Tables as Markdown and LaTeX, in which users' text stays text."""

import re
from collections.abc import Sequence

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "*": "{*}", "±": r"$\pm$"} | {
    mark: "\\" + mark for mark in "&%$#_{}"
}


def markdown_text(text: str) -> str:
    """`text` on one line, with all that Markdown would act on escaped. An underscore within a word does nothing."""
    return re.sub(r"([\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", " ".join(text.split()))


def markdown(header: Sequence[str], rows: Sequence[Sequence[str]], notes: Sequence[str]) -> str:
    """A table as Markdown text, with its notes below."""

    def text(cell: str) -> str:
        return re.sub(r"(?<!\\)_", r"\\_", markdown_text(cell))

    lines = [f"| {' | '.join(map(text, row))} |" for row in (header, *rows)]
    lines.insert(1, "|---" * len(header) + "|")
    return "\n\n".join(["\n".join(lines), *map(text, notes)]) + "\n"


def latex(header: Sequence[str], rows: Sequence[Sequence[str]], notes: Sequence[str]) -> str:
    """A `table` that needs the booktabs package."""

    def text(cell: str) -> str:
        return "".join(_LATEX.get(mark, mark) for mark in " ".join(cell.split()))

    head, *body = (" & ".join(map(text, row)) + r" \\" for row in (header, *rows))
    tabular = [rf"\begin{{tabular}}{{{'l' * len(header)}}}", r"\toprule", head, r"\midrule", *body, r"\bottomrule"]
    caption = rf"\caption{{{text(' '.join(notes))}}}"
    return "\n".join([r"\begin{table}", r"\centering", caption, *tabular, r"\end{tabular}", r"\end{table}", ""])

"""Find how much of a score is leakage: folds over windows, trials and subjects, beside two controls."""

from collections.abc import Sequence

from physiofuse.cli.options import experiment_arguments
from physiofuse.cli.printing import nearby, print_table, say, span


def main(arguments: Sequence[str]) -> None:
    overrides, folder, config_dir = experiment_arguments("audit", __doc__, arguments)
    from physiofuse.experiments.auditing import audit

    found = audit(*overrides, folder=folder, config_dir=config_dir)
    say(f"\n{found.title}: balanced accuracy per example, with its 95% interval\n", "bold")
    rows = [
        [
            f"{unit} ({protocol})",
            *(f"{row.balanced_accuracy:.3f} ({span([row.ci95_low, row.ci95_high])})" for row in cells.itertuples()),
        ]
        for (unit, protocol), cells in found.table.groupby(["folds_over", "protocol"], sort=False)
    ]
    print_table(["folds over", *found.table["data"].unique()], rows)
    for unit, reason in found.left_out.items():
        say(f"Folds over {unit} were left out. {reason}")
    for sentence in found.verdict:
        say(sentence, "bold red" if sentence.startswith("LEAKAGE") else None)
    say(f"Results: {nearby(found.folder)}")

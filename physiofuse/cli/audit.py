"""Find how much of a score is leakage: folds over windows, trials and subjects, beside controls."""

from collections.abc import Sequence

from physiofuse.cli.options import experiment_arguments
from physiofuse.cli.printing import nearby, print_table, say, span


def main(arguments: Sequence[str]) -> None:
    """Run `physiofuse audit` with the arguments that follow that word."""
    overrides, config_dir = experiment_arguments("audit", __doc__, arguments)
    from physiofuse.evaluation.verdict import scoring_of_audit
    from physiofuse.experiments.auditing import audit

    found = audit(*overrides, config_dir=config_dir)
    table, scoring = found.table, scoring_of_audit(found.table)
    say(f"\n{found.title}: {scoring.title} per example, with its 95% interval\n", "bold")
    cells = {
        (row.folds_over, row.data): f"{getattr(row, scoring.headline):.3f} ({span([row.ci95_low, row.ci95_high])})"
        for row in table.itertuples()
    }
    protocols = dict(zip(table["folds_over"], table["protocol"], strict=True))
    print_table(
        ["folds over", *(f"{unit} ({protocol})" for unit, protocol in protocols.items())],
        [[data, *(cells.get((unit, data)) for unit in protocols)] for data in table["data"].unique()],
    )
    for unit, reason in found.left_out.items():
        say(f"Folds over {unit} were left out. {reason}")
    for sentence in found.verdict:
        say(sentence, "bold red" if sentence.startswith("LEAKAGE") else None)
    say(f"Results: {nearby(found.folder)}")

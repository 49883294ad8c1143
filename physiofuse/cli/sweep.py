"""Search hyperparameters on part of the subjects, and score the best settings once on the others.

Repeat the command to resume it, or run it several times at once for several workers.
"""

from collections.abc import Sequence

from physiofuse.cli.options import experiment_arguments
from physiofuse.cli.printing import nearby, print_run, print_table, say
from physiofuse.support.errors import require
from physiofuse.support.resources import resource


def main(arguments: Sequence[str]) -> None:
    """Run `physiofuse sweep` with the arguments that follow that word."""
    overrides, config_dir = experiment_arguments("sweep", __doc__, arguments)
    require("optuna", "sweep")
    chosen = dict(override.partition("=")[::2] for override in overrides)
    if (
        not {"experiment", "method"} & set(chosen)
        and (resource("conf") / f"experiment/{chosen.get('sweep')}.yaml").exists()
    ):
        overrides.append(f"experiment={chosen['sweep']}")
    from physiofuse.experiments.overrides import Command
    from physiofuse.experiments.sweep.search import search

    result = search(Command.of(overrides, config_dir))
    if result.winner is None:
        say(f"Other workers are still running. The last of them scores the winner in {nearby(result.folder)}")
        return
    best = (
        result.trials.drop(columns="error").head(5).map(lambda cell: f"{cell:.3g}" if isinstance(cell, float) else cell)
    )
    say("\nThe best trials. Their scores chose them, so report only the held-out one below.\n")
    print_table(list(best), best.to_numpy().tolist())
    print_run(result.winner)
    say(f"Use the settings with: physiofuse train --config-dir {nearby(result.folder)} experiment=best data=...")

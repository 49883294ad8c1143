"""From a config to results: the run loop and its folds, sweeps and audits."""

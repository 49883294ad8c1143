trials: 30
holdout: 0.25 # the share of the subjects that the search never sees, and that gives the final score
folds: 3 # over the others, for each trial
prune: true # drop a trial that is below the median after a fold
space: # a list of choices, or a range; null leaves a key alone
  method:
    density: {low: 0.1, high: 0.7}
    threshold: [per_edge, global]
    recurrence_rate: [0.1, 0.3, 0.5]

# For any network, named with experiment=. Add its own keys as in '+sweep.space.method.arguments.dropout=[0.25,0.5]'.
trials: 30
holdout: 0.25 # the share of the subjects that the search never sees, and that gives the final score
folds: 3 # over the others, for each trial
prune: true # drop a trial that is below the median after a fold
space: # a list of choices, or a range; null leaves a key alone
  optimizer:
    lr: {low: 1.0e-4, high: 1.0e-2, log: true}
    weight_decay: {low: 1.0e-4, high: 0.3, log: true}

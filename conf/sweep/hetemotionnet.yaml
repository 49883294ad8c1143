trials: 30
holdout: 0.25 # the share of the subjects that the search never sees, and that gives the final score
folds: 3 # over the others, for each trial
prune: true # drop a trial that is below the median after a fold
space: # a list of choices, or a range; null leaves a key alone
  optimizer:
    lr: {low: 1.0e-3, high: 3.0e-2, log: true}
    weight_decay: {low: 0.1, high: 10.0, log: true}
  method:
    hidden: [16, 32, 64]
    dropout: {low: 0.0, high: 0.5}
    meta_paths: {low: 1, high: 4}
    layers: {low: 1, high: 3}

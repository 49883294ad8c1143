# What physiofuse.train(..., trials=...) chooses.
defaults:
  - /events@_here_
  - _self_
_target_: physiofuse.datasets.memory.Memory
modalities: null
target: label # or the name of a rating
threshold: ${oc.select:_threshold,5} # cuts it into classes, unless task=regression
ties: low
skip_bad: false

defaults:
  - /measures@_here_
  - _self_
_target_: physiofuse.methods.features.Features
window_s: 2.0
hop_s: 0.5
segment_s: 10.0 # one example; null takes whole trials
strength: 0.03 # C of the logistic regression
kernel_strength: 3.0 # C of the one with a Gaussian kernel
trees: 200
leaf_size: 12 # the fewest examples in a leaf; fewer for a small set

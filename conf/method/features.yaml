defaults:
  - /measures@_here_
  - _self_
_target_: physiofuse.methods.features.Features
window_s: 2.0
hop_s: 0.5
segment_s: 10.0 # one example; null takes whole trials
C: 0.03 # of the logistic regression, as in scikit-learn: the smaller, the stronger the penalty
kernel_C: 3.0 # of the regression with a Gaussian kernel
strength: null # another name for C
kernel_strength: null # another name for kernel_C
trees: 200
leaf_size: 12 # the fewest examples in a leaf; fewer for a small set

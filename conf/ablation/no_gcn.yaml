# @package _global_
# Only the convolution reads the meta-paths, so they go with it.
method: {gcn: false}

defaults:
  - /graph_features@_here_
  - _self_
_target_: physiofuse.methods.graph_baselines.Mlp
hidden: 64
dropout: 0.3

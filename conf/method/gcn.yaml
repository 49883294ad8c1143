defaults:
  - /graph_features@_here_
  - _self_
_target_: physiofuse.methods.graph_baselines.Gcn
hidden: 32
dropout: 0.3

defaults:
  - /graph_features@_here_
  - _self_
_target_: physiofuse.methods.graph_baselines.MmResLstm
hidden: 32
layers: 3
dropout: 0.3

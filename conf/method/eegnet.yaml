defaults:
  - /torch_module@_here_
  - _self_
module: physiofuse.nn.eegnet.EEGNet
arguments: {filters: 8, depth: 2, dropout: 0.25}

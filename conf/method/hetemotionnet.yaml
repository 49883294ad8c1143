defaults:
  - /graph_features@_here_
  - _self_
_target_: physiofuse.methods.hetemotionnet.HetEmotionNet
streams: [temporal, spectral]
edge_types: pairs # one type per pair of modalities; coarse tells only EEG from peripheral
gtn: true
gcn: true
gru: true
meta_paths: 3
layers: 3 # of the graph transformer
hidden: 64
dropout: 0.2 # on the inputs
offset: ${oc.select:_offset,0.5} # in training, shift each node's level at random by this many deviations, as another person's would be
negative_slope: 0.01

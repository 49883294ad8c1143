defaults:
  - /graph_features@_here_
  - /measures@body
  - /frame_defaults
  - _self_
_target_: physiofuse.methods.hetemotionnet.HetEmotionNet
frames: ${oc.select:_frames,body} # body: nodes hold the named measures that `body` lists. samples: the paper's windows
window_s: ${_by_frames.hetemotionnet.${.frames}.window_s} # one frame
hop_s: ${_by_frames.hetemotionnet.${.frames}.hop_s}
segment_s: ${_by_frames.hetemotionnet.${.frames}.segment_s} # one graph, and one example
sfreq: ${_by_frames.hetemotionnet.${.frames}.sfreq}
bins: ${_by_frames.hetemotionnet.${.frames}.bins}
streams: [temporal, spectral]
edge_types: pairs # one type per pair of modalities; coarse tells only EEG from peripheral
gtn: true
gcn: true
gru: true
meta_paths: 3
layers: 3 # of the graph transformer
hidden: 64 # with frames=body, a node's embedding is a quarter of this
dropout: 0.2 # on the inputs
offset: ${oc.select:_offset,${_by_frames.hetemotionnet.${.frames}.offset}} # in training, shift each node's levels at random, as another person's would be
modality_dropout: ${_by_frames.hetemotionnet.${.frames}.modality_dropout} # for frames=body: in training, the chance that an example loses a modality
negative_slope: 0.01

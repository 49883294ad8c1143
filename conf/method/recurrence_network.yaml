defaults:
  - /measures@body
  - /frame_defaults
  - _self_
_target_: physiofuse.methods.recurrence_network.RecurrenceNetwork
frames: body # body: the courses of the named measures that `body` lists. samples: the signals, as in the paper
window_s: 2.0 # one frame, which with frames=samples is one network
hop_s: ${_by_frames.recurrence_network.${.frames}.hop_s}
segment_s: 20.0 # one example, and one temporal network; null takes whole trials
network_s: ${_by_frames.recurrence_network.${.frames}.network_s} # with frames=body, one network; they overlap by half
nodes: modalities # or channels
measures: [jdet, jlam, jrr] # joint determinism, laminarity and recurrence rate
sfreq: ${_by_frames.recurrence_network.${.frames}.sfreq} # with frames=samples, the rate that all channels are brought to
delay: null # in frames or samples; null takes the first minimum of each course's auto mutual information
dim: null # null chooses by false nearest neighbours, up to max_dim
max_dim: ${_by_frames.recurrence_network.${.frames}.max_dim}
recurrence_rate: ${_by_frames.recurrence_network.${.frames}.recurrence_rate} # sets the radius: over all training rows for body, and in each window for samples
min_line: 3
mean_lengths: false # true measures the mean length of lines, in place of the share of points on them
threshold: per_edge # an edge is on when it is strong for that edge; global: when strong among all edges
density: 0.5 # the share of edges that are on in the training rows
# The kinds of feature. network: the paper's measures. weights: the edges' mean weights. levels: each named measure's mean.
kinds: ${_by_frames.recurrence_network.${.frames}.kinds}
penalty: ${_by_frames.recurrence_network.${.frames}.penalty} # or lasso, as in the paper
C_values: ${_by_frames.recurrence_network.${.frames}.C_values} # scikit-learn's C, chosen on validation rows
strengths: null # another name for C_values

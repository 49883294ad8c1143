# @package _global_
# The defaults of two methods that depend on method.frames. Override the method's keys, not these.
_by_frames:
  hetemotionnet:
    body: {window_s: 2.0, hop_s: 0.5, segment_s: '${physiofuse.max:10.0,${method.window_s}}', sfreq: null,
      bins: 4, offset: 0.7, modality_dropout: 0.15}
    samples: {window_s: 1.0, hop_s: '${method.window_s}', segment_s: '${method.window_s}', sfreq: 128,
      bins: 10, offset: 0.5, modality_dropout: 0.0}
  recurrence_network:
    body: {hop_s: 0.5, sfreq: null, network_s: 10.0, max_dim: 2, recurrence_rate: 0.5,
      kinds: [network, weights, levels], penalty: ridge, C_values: [0.001, 0.003, 0.01, 0.03, 0.1]}
    samples: {hop_s: 1.6, sfreq: 128, network_s: null, max_dim: 5, recurrence_rate: 0.1,
      kinds: [network, weights], penalty: lasso, C_values: [0.01, 0.03, 0.1, 0.3, 1.0]}

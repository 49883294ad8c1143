# The method keys that HetEmotionNet and its baselines share.
window_s: 1.0 # one graph, and one example
hop_s: ${.window_s}
segment_s: ${.window_s}
nodes: all # or eeg, or peripheral
sfreq: 128 # the rate that all nodes are brought to
bins: 10 # of the histograms behind mutual information
bias_correction: ${oc.select:_bias_correction,true} # subtract the mutual information that independent channels would score
# Four [low, high] bands in Hz for a modality; null takes the paper's Table S.2.
bands: {eeg: null, eog: null, emg: null, ecg: null, eda: null, bvp: null, resp: null, temp: null, fnirs: null, hr: null}

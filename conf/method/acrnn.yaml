_target_: physiofuse.methods.eeg_baselines.Acrnn
window_s: ${oc.select:_window_s,3.0} # one example
hop_s: ${.window_s}
segment_s: ${.window_s}
nodes: eeg # or all, or peripheral
sfreq: 128 # the rate that they are brought to
filters: 40
pool: ${oc.select:_pool,[75,10]} # the width and the stride of max pooling, in samples
hidden: 64
dropout: 0.5

_target_: physiofuse.methods.eeg_baselines.Acrnn
window_s: 3.0 # one example
hop_s: ${.window_s}
segment_s: ${.window_s}
nodes: eeg # or all, or peripheral
sfreq: 128 # the rate that they are brought to
filters: 40
hidden: 64
dropout: 0.5

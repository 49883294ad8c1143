_target_: physiofuse.methods.eeg_baselines.SstEmotionNet
window_s: 1.0 # one example
hop_s: ${.window_s}
segment_s: ${.window_s}
nodes: eeg
sfreq: 25 # the maps a second of the temporal stream
bands: [[1, 4], [4, 8], [8, 14], [14, 31], [31, 45]] # in Hz; the maps of the spectral stream
image_size: ${oc.select:_image_size,16} # the authors' 32 costs four times as much
montage: null # one of MNE's, for a cap whose names are not 10-05 sites
growth: 12 # of the spectral stream; the temporal one has twice that
dropout: 0.5

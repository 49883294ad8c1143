# @package _global_
# Fan et al. as published. docs/methods.md lists how recurrence_network differs, and why.
defaults:
  - override /method: recurrence_network
  - override /protocol: within_subject
name: paper/recurrence
calibrate: false
_threshold: [4, 6] # the default of data.threshold, in data sets that have ratings
data:
  modalities: null
preprocess:
  sfreq: {resp: 128, temp: 128}
  bandpass_hz: {eeg: [4, 40], eog: [4, 40], emg: [10, null], ecg: [4, 40], eda: [4, 40], bvp: [4, 40], resp: [4, 40], temp: [4, 40]}
  heart_rate: null
  mask_bad: false
method:
  frames: samples
  kinds: [network]
  window_s: 5.0
  hop_s: 4.0
  segment_s: null
  measures: [jdet, jlam]
  threshold: global # our assumption, as is its density: the paper leaves both open

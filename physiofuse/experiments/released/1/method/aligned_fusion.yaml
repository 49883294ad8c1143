_target_: physiofuse.methods.aligned_fusion.AlignedFusion
fusion: aligned # aligned: along DTW paths. basic: at equal times. random: each modality shuffled
window_s: 2.0
hop_s: 0.5
segment_s: 10.0 # one example; null takes whole trials
bands: {theta: [4, 8], alpha: [8, 13], beta: [13, 30]} # the colours of an EEG frame, in Hz
montage: null # one of MNE's; null finds the electrodes by name
image_size: 16
with_level: [hr, eda, temp, fnirs] # slow signals, whose frames hold their level beside their spectrum
hidden: 64 # the width of each LSTM
dropout: 0.1

aligner:
  kind: deep_cca # or soft_dtw, which trains on expected paths; or ctw, which is linear
  encoder: dense # or cnn, the encoders of Table I
  dim: 4 # canonical directions; null keeps the encoders' 64 outputs
  space: canonical # where DTW measures distance; raw is the paper's
  centre: true # subtract each trial's own mean
  band_s: 5.0 # the largest lag; null for no limit
  open_ends: true
  step_penalty: 2.0 # the price of changing the lag by one frame; unrelated frames cost about 1
  refine_s: 8.0 # the time over which lags below one frame are estimated; 0 keeps whole frames
  ridge: 0.001 # added to each covariance, as a share of its variances
  ctw_ridge: 0.3 # the same for ctw, whose views are far wider
  gamma: 0.3 # the temperature of soft_dtw
  dropout: 0.3
  lr: 0.003
  epochs: 40 # at most trainer.max_epochs
  warmup_epochs: 15 # on a straight path, at the lag that suits all trials best
  warmup_blur_s: 2.0 # smoothing during the warm-up, so that the straight path tolerates other lags

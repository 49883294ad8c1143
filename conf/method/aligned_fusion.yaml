defaults:
  - /measures@_here_
  - /network@_global_.network: ensemble
  - _self_
_target_: physiofuse.methods.aligned_fusion.AlignedFusion
fusion: aligned # aligned: along DTW paths. basic: at equal times. random: each modality shuffled
reshuffle: true # for random: anew in each training step, as in the paper; false keeps one order
frames: body # body: measures such as beat rate. spectra: the paper's
window_s: 2.0
hop_s: 0.5
segment_s: 10.0 # one example; null takes whole trials
image_size: 8
with_level: [hr, eda, temp, fnirs] # slow signals, whose spectra hold their level too. With frames=body, only the aligner reads spectra
drift_s: 8.0 # with frames=body, the aligner sees spectra less their Gaussian average over this time; null keeps slow changes
offset: 0.7 # in training, shift each example's levels at random, by this share of how much people differ
modality_dropout: 0.15 # in training, the chance that an example loses a modality
hidden: null # these three set the argument of that name in any network that has it, unless the command sets network.NAME
dropout: null
members: null

aligner:
  kind: deep_cca # or soft_dtw, which trains on expected paths; or ctw, which is linear
  keep_linear: true # use the linear aligner that training starts from, unless the encoders beat it on validation rows
  encoder: dense # or cnn, the encoders of Table I
  paths: epoch # found for all trials once an epoch, starting from a linear aligner's; or step, for each batch, as soft_dtw always does
  dim: 8 # canonical directions; null keeps the encoders' 64 outputs
  space: canonical # where DTW measures distance; raw is the paper's
  centre: true # subtract each trial's own mean
  band_s: 5.0 # the largest lag; null for no limit
  open_ends: true
  step_penalty: 1.5 # the price of changing the lag by one frame; unrelated frames cost about 1
  least_wander_z: 1.0 # a trial's lag is constant unless a changing one fits better by this many standard deviations; null never tests
  refine_s: 4.0 # the time over which lags below one frame are estimated; 0 keeps whole frames
  ridge: 0.001 # added to each covariance, as a share of its variances
  ctw_ridge: 1.0 # the same for ctw, whose views are far wider
  gamma: 0.3 # the temperature of soft_dtw
  dropout: 0.3
  lr: 0.003
  batch_size: 16 # trials; null takes optimizer.batch_size
  epochs: 40 # at most trainer.max_epochs
  warmup_epochs: 15 # on the linear aligner's paths; with paths=step, on a straight one at the lag that suits all trials best
  warmup_blur_s: 2.0 # smoothing along a straight path, so that it tolerates other lags
  least_coupling: 0.05 # a modality that correlates less than this above chance on validation rows is not aligned; null aligns all

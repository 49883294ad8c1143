# @package _global_
# The recipe of the pretrained eda-arousal: a rating of arousal from skin conductance and its recent past.
defaults:
  - aligned_fusion
  - override /loss: concordance
name: eda_arousal
task: regression
history_s: 1200
data:
  modalities: [eda]
  target: arousal
optimizer:
  batch_size: 192
  epoch_steps: [8, 8]

defaults:
  - _self_
  - data: simulated
  - method: aligned_fusion
  - loss: usual
  - protocol: subject_kfold
  - trainer: default
  - parallel: none
  - logger: csv
  - experiment: null
  - ablation: null
  - sweep: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

name: run # names the run folder and the logger's group; each experiment sets its own
seed: 0
task: classification # or regression, which predicts the rating data.target
scaling: train # train: the training rows' statistics. baseline: less each subject's rest. subject: by all their data
calibration_s: 120 # for baseline, where none is marked: this much of a subject's first trial is their rest
history_s: 0 # seconds of its recording's past that an example also sees, such as 1200; for the methods on named measures
calibrate: true # bring the probabilities of a model with balanced classes to the classes' shares in its training rows
refit: true # train once more on all the data and save model.safetensors
cache_dir: ${oc.env:XDG_CACHE_HOME,'~/.cache'}/physiofuse # features and downloads; null caches no features

preprocess:
  # Working rates in Hz. A slower recording keeps its own rate.
  sfreq: {eeg: 128, eog: 128, emg: 128, ecg: 128, eda: 128, bvp: 128, resp: 32, temp: 4, fnirs: 4, hr: 4}
  # [low, high]; null leaves an edge, or the whole band, open.
  bandpass_hz: {eeg: [1, 45], eog: null, emg: null, ecg: null, eda: null, bvp: null, resp: null, temp: null, fnirs: null, hr: null}
  notch_hz: null # the mains frequency, removed with its harmonics from EEG, EOG, EMG and ECG
  clean: null # default or paper: remove eye and pulse artefacts from EEG and fNIRS, against EOG, ECG and pulse
  reference: average # for three or more EEG channels; or null
  baseline: null # mean: subtract the baseline's level. template: its mean second, from every second
  heart_rate: replace # with data.modalities=null, hr takes the place of ECG and pulse; or add, or null
  mask_bad: true # periods that a file annotates as bad count as missing
  context: trial # what frames are computed on: trial, recording, example, or live, which history_s implies; see docs/configuration.md

optimizer:
  name: adamw # or sgd
  lr: 0.001
  weight_decay: 0.01
  batch_size: 16
  epoch_steps: null # [least, most]: repeat a small set's examples in each epoch, or take part of a large set's
  schedule: constant # cosine warms the rate up and lets it fall to 0; it keeps the last epoch, so it trains on validation rows too
  patience: 10 # epochs without a lower validation loss before stopping; null never stops
  balance_classes: true
  label_smoothing: 0.0
  lr_decay: 1.0 # multiplies the rate whenever training accuracy falls
  min_lr: 0.0 # stop once the rate is below this

finetune:
  checkpoint: null # a pretrained name, a model.safetensors or a run folder to start from
  freeze_encoders: false

hydra:
  output_subdir: null # the run writes config.yaml itself, once it knows that it overwrites nothing
  job:
    name: train
    chdir: false
  run:
    dir: runs/${name}/${now:%Y-%m-%d_%H-%M-%S-%f}
  sweep:
    dir: runs/${name}/${now:%Y-%m-%d_%H-%M-%S-%f}
    subdir: ${hydra.job.num}

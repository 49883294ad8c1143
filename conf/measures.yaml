# The method keys that say what a frame holds, shared by aligned_fusion and baseline/features.
bands: {theta: [4, 8], alpha: [8, 13], beta: [13, 30]} # an EEG frame holds each electrode's log power in these bands, in Hz
montage: null # one of MNE's; null finds the electrodes by name
measures: # of every other modality, as NAME@VERSION. docs/methods.md explains them
  ecg: [log_rate@1, log_mean_successive_difference@1, log_sdnn@1, trusted_beat_share@1]
  bvp: [log_rate@1, log_mean_successive_difference@1, log_sdnn@1, trusted_beat_share@1,
    log_height@1, log_steepness@1, log_second_harmonic@1, log_third_harmonic@1, peakedness@1]
  hr: [level@1, slope@1, log_variation@1]
  eda: [log_scl@1, relative_scl_slope@1, slope@1, log_phasic_size@1, log_relative_phasic_size@1,
    log_rise@1, log_fall@1, log_noise@1, root_scr_rate@1, root_large_scr_rate@1]
  resp: [log_rate@2, log_irregularity@2, log_depth@1]
  emg: [log_envelope@1, log_burstiness@1, log_mean_frequency@1, log_slow_size@1]
  eog: [log_gaze_size@1, log_blink_size@1, log_saccade_size@1]
  acc: [posture@1, log_slow_movement@1, log_quick_movement@1]
  temp: [level@1, slope@1]
  spo2: [level@1, slope@1, log_variation@1]
  other: [level@1, slope@1, log_slow_variation@1, log_quick_variation@1] # fnirs, pupil and aux_NAME
own_measures: {} # as in +method.own_measures.eda.NAME=my_module.my_function; see docs/extending.md

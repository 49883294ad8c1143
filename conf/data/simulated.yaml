_target_: physiofuse.datasets.simulated.Simulated
modalities: null # of eeg, eog, emg, ecg, eda and hr; null takes all
target: label # or a rating: valence, arousal, or quadrant for both
threshold: 5 # cuts a rating into classes, unless task=regression
ties: low
n_subjects: 12
n_trials: 12 # per subject, half of each class
duration_s: 30
lags_s: {eog: -1.0, emg: 1.5, ecg: 1.0, eda: 2.5} # how much later than the EEG each one runs
effect: 1.4 # the gap between the classes in each modality, in standard deviations; 0 leaves only chance
coupling: 0.0 # the size of a rhythm that EOG and EMG share in "high" trials, and have apart in "low" ones
seed: 0

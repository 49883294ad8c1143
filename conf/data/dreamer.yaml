_target_: physiofuse.datasets.dreamer.Dreamer
root: ??? # DREAMER.mat, or a folder above it
modalities: null # eeg, and ecg or hr
target: valence # or arousal, dominance; each from 1 to 5
threshold: 3 # two classes; [2,3] gives three
ties: low
subjects: null # numbers such as [2,3]; null takes all that are there
skip_bad: false # leave out subjects that cannot be read, and record that

_target_: physiofuse.datasets.wesad.Wesad
root: ??? # the folder of S2/S2.pkl, or one above it
device: both # chest: ecg, emg, eda, resp, temp, acc. wrist: bvp, eda, temp, acc. both: the chest's, and the wrist's bvp
modalities: null # acc only if named
labels: {baseline: baseline, stress: stress, amusement: amusement, meditation: null} # a condition's class; null leaves it out
subjects: null # numbers such as [2,3]; null takes all that are there
skip_bad: false # leave out subjects that cannot be read, and record that

_target_: physiofuse.datasets.case.Case
root: ??? # the folder data/interpolated, or one above it
modalities: null # emg, eda, resp, temp, and ecg and bvp or hr
target: valence # or arousal; each a trace from 0.5 to 9.5
threshold: ${oc.select:_threshold,5} # cuts a video's mean into classes, unless task=regression
ties: low
subjects: null # numbers such as [2,3]; null takes all that are there
skip_bad: false # leave out subjects that cannot be read, and record that

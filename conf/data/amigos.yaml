_target_: physiofuse.datasets.amigos.Amigos
root: ??? # the folder of Data_Preprocessed_P01.mat, or one above it
modalities: null # eeg, eda, and ecg or hr
target: valence # or arousal, dominance, liking, familiarity; each from 1 to 9
threshold: ${oc.select:_threshold,5} # two classes; [4,6] gives three
ties: low
videos: all # or the 16 short ones, or the 4 long ones
baseline_s: 0 # take this much from the start of each trial as its baseline; some libraries take 5
subjects: null # numbers such as [2,3]; null takes all that are there
skip_bad: false # leave out subjects that cannot be read, and record that

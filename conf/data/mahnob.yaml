_target_: physiofuse.datasets.mahnob.Mahnob
root: ??? # the Sessions folder, or one above it
modalities: null # of eeg, ecg, eda, resp, temp and hr; null takes all
target: valence # or arousal, dominance, predictability
threshold: ${oc.select:_threshold,5} # two classes; [4,6] gives three
ties: low # the side that a rating at a threshold goes to; these ratings are whole numbers, so it matters
subjects: null # numbers such as [1,2,3]; null takes all that are there
skip_bad: false # leave out sessions that cannot be read, and record that

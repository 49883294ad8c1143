_target_: physiofuse.datasets.deap.Deap
root: ??? # the folder of s01.dat, s01.mat or s01.bdf, or one above it
format: auto # python, matlab or raw; auto takes the first of those that is there
modalities: ${oc.select:_deap_modalities,[eeg,emg,eda]} # also eog, resp, bvp, temp and hr; null takes all
target: valence # or arousal, dominance, liking
threshold: ${oc.select:_threshold,5} # two classes; [4,6] gives three
ties: low # the side that a rating at a threshold goes to
labels: file # or csv, to take them from participant_ratings.csv, as raw files always do
ratings_csv: null # that file; null looks in and beside root
subjects: null # numbers such as [1,2,3]; null takes all that are there
skip_bad: false # leave out files that cannot be read, and record that

defaults:
  - /events@_here_
  - _self_
_target_: physiofuse.datasets.manifest.Manifest
root: ??? # the CSV file
modalities: null # such as [eeg,emg], the time reference first; null takes all
target: label # or a column of ratings, or of files with their traces; threshold cuts them into classes, unless task=regression
threshold: ${oc.select:_threshold,5} # for ratings: two classes; [4,6] gives three; null takes each value as a class
ties: low # the side that a rating at a threshold goes to
channels: {} # a name or * pattern -> a modality, an electrode or ignore: +data.channels.EXG1=eog
encoding: null # the code page of text files that are not Unicode; null assumes cp1252
sync: null # null: times count within each file. clock, signals: in a trial's first file, and the others are placed by their start times, or by `physiofuse sync`
skip_bad: false # leave out trials that cannot be read, and record that

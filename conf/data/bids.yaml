defaults:
  - /events@_here_
  - _self_
_target_: physiofuse.datasets.bids.Bids
root: ??? # the folder with dataset_description.json
modalities: null
target: trial_type # a column of the events files; or task; or a column of participants.tsv
threshold: null # cuts a target that is a number into two classes; [4,6] gives three
ties: low
subjects: null # such as ['01','02']; null takes all that are there
sessions: null
tasks: null
runs: null
channels: {} # a name or * pattern -> a modality, an electrode or ignore
skip_bad: false # leave out recordings that cannot be read, and record that

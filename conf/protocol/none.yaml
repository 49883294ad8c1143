name: none
folds: null # one per subject
validation: 0.2 # the share of the training side that chooses epochs and settings
train_subjects: null

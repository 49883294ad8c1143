name: cross_session
folds: null # one per session
validation: 0.2 # the share of the training side that chooses epochs and settings
train_subjects: null

name: within_subject
folds: 5
validation: 0.2 # the share of the training side that chooses epochs and settings
train_subjects: null

name: window_kfold # leaks: for comparison with the literature only
folds: 10
validation: 0.2 # the share of the training side that chooses epochs and settings
train_subjects: null
